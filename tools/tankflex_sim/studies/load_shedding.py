"""Chapter 8 of Koch 2012: appliances that shed themselves, before relays shed whole feeders."""

from dataclasses import dataclass

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.plan import Droop
from tankflex.tables.hints import NO_HINTS, Hints
from tankflex.tables.signals import read_signal
from tankflex_sim.grid.swing import System
from tankflex_sim.page import BLUE, GREY, ORANGE, TEAL, Headline
from tankflex_sim.studies import grid_day, options
from tankflex_sim.studies.contest import OURS
from tankflex_sim.studies.grid_day import GridDay, controller_of
from tankflex_sim.studies.panels import curve, plot
from tankflex_sim.studies.report import Report, Row, Show, Steps

# MATPOWER's 118-bus case: its load, and half of what buses 80 and 89 generate, as the other half is distributed.
LOAD_W, _LOST_W = 4242e6, (477e6 + 607e6) / 2
_SYSTEM = System(50, LOAD_W, inertia_s=5, governor_s=8, reserve_w=0.05 * LOAD_W)  # typical values: none is published
_STEP_S, _SECONDS, _LOST_S = 0.01, 10, 0.5

# Table 8.4, in the order of shedding: share of its category, share fitted, and value of lost load in EUR/kWh.
# The categories' shares of the load follow from the widths of that table's bands, by eq. 8.27.
_HOMES, _INDUSTRY, _TRADE = 0.42, 0.202, 0.378
CLASSES = {
    "home heating": (_HOMES * 0.03, 0.5, 0),
    "warm water": (_HOMES * 0.14, 0.5, 0),
    "home cooling": (_HOMES * 0.22, 0.5, 0),
    "interruptible industry": (_INDUSTRY * 0.1, 0.5, 0),
    "commercial heating": (_TRADE * 0.2, 0.5, 0),
    "commercial cooling": (_TRADE * 0.15, 0.5, 0),
    "washing": (_HOMES * 0.12, 0.5, 15),
    "devices, television and lights": (_HOMES * 0.39, 0, 30),
    "cooking": (_HOMES * 0.1, 0, 15),
    "other industry": (_INDUSTRY * 0.9, 0, 50),
    "commercial lights": (_TRADE * 0.15, 0, 30),
    "other commercial": (_TRADE * 0.5, 0, 90),
}
_SHARE, _FITTED, _EUR_PER_KWH = np.transpose(list(CLASSES.values()))
_WATER = list(CLASSES).index("warm water")
_STAGES_HZ, _STAGE_SHARE = np.array([49.0, 48.7, 48.4, 48.1]), 0.15  # Table 8.2
_FEEDER_DELAY_S, _APPLIANCE_DELAY_S, _FIRMWARE_DELAY_S = 0.15, 0.2, 0.5


@dataclass(frozen=True)
class _Case:
    distributed_share: float
    fitted: Floats
    stages_hz: Floats
    published: tuple[float | None, ...]  # Table 8.5
    water: tuple[Floats, Floats] | None = None  # real thresholds, rising, and the share of the load at or over each


def bands_hz() -> tuple[Floats, Floats]:
    """Each class's upper and lower threshold, so that all shed at one slope from 49.8 to 49.1 Hz (eq. 8.27)."""
    fitted = _SHARE * _FITTED
    lower_hz = 49.8 - 0.7 * np.cumsum(fitted) / fitted.sum()
    return lower_hz + 0.7 * fitted / fitted.sum(), lower_hz


def run(
    show: Show,
    hints: Hints = NO_HINTS,
    *,
    signal: grid_day.SignalFile = None,
    heaters: grid_day.Heaters = grid_day.HEATERS,
    seed: options.Seed = options.SEED,
) -> Report:
    """Shed feeders, or appliances, after a large loss. --signal is a record of frequency, to replay against them."""
    record_hz = read_signal(signal, "frequency", hints).values if signal else None
    if record_hz is not None and not np.any(np.abs(record_hz - 50) < 5):
        raise UserError(f"{signal} is not a record of a 50 Hz grid, for which this study's thresholds are set.")
    water = _water_thresholds(GridDay(options.choose_world(seed), heaters, Steps(show, grid_day.LEARNING_HOURS), 1))
    only_water = np.where(np.arange(len(CLASSES)) == _WATER, 1.0, 0)
    cases = {
        "feeders": _Case(0, 0 * _FITTED, _STAGES_HZ, (48.88, 49.96, 558.92, 0, 24.150)),
        "feeders with DG": _Case(0.5, 0 * _FITTED, _STAGES_HZ, (48.86, 49.16, 558.92, 212.95, 24.150)),
        "appliances with DG": _Case(0.5, _FITTED, _STAGES_HZ[1:], (49.18, 50.22, 641.09, 0, 0.099)),
        "tankflex heaters with DG": _Case(0.5, only_water, _STAGES_HZ, (None,) * 5, water),
    }
    rows, lines, nadirs_hz = [], [], {}
    for (name, case), colour in zip(cases.items(), (GREY, ORANGE, BLUE, TEAL), strict=True):
        frequency_hz = _answer_hz(case)
        nadirs_hz[name] = nadir_hz = float(frequency_hz.min())
        shed_w, lost_w = _shed_w(case, nadir_hz, nadir_hz, nadir_hz)
        ours = nadir_hz, frequency_hz[-1], shed_w.sum() / 1e6, lost_w / 1e6, shed_w @ _EUR_PER_KWH / 1e9
        figures = (
            ("Nadir", "Hz"),
            ("At 10 s", "Hz"),
            ("Load shed", "MW"),
            ("DG lost", "MW"),
            ("Lost load", "million EUR"),
        )
        for (figure, unit), value, published in zip(figures, ours, case.published, strict=True):
            rows.append(Row(f"{figure}, {name}", value, published, unit, 2))
        if record_hz is not None:
            replayed_w = _shed_w(case, *[float(np.nanmin(record_hz))] * 3)[0].sum()
            rows.append(Row(f"Load shed by the record, {name}", replayed_w / 1e6, None, "MW", 2))
        seconds = _STEP_S * np.arange(1, len(frequency_hz) + 1)
        lines.append(curve(name, seconds, frequency_hz, colour))
    upper_hz, lower_hz = bands_hz()
    rows += [
        Row("Warm water starts to shed at", upper_hz[_WATER], 49.776, "Hz", 4),
        Row("Warm water has all shed at", lower_hz[_WATER], 49.6637, "Hz", 4),
    ]
    return Report(
        "Under-frequency load shedding",
        f"A system of {LOAD_W / 1e6:,.0f} MW loses {_LOST_W / 1e6:.0f} MW in a synthetic step."
        + (f" The lowest frequency in {signal.name} is also set against each scheme." if signal else ""),
        rows,
        [Headline(f"Nadir, {name}", f"{nadir_hz:.2f} Hz") for name, nadir_hz in nadirs_hz.items()],
        [("Frequency", plot("Hz", *lines, across="Seconds"))],
        [
            "This is a stand-in: one swing equation for the 118-bus network, with an inertia of 5 s and a reserve of "
            "5% behind governors that lag 8 s. The thesis gives no machine data, and its loads fall with the voltage. "
            "Its appliances overshoot to 50.22 Hz, so they shed more than the loss, and its local swings reach deeper "
            "thresholds than one common frequency does.",
            "DG is distributed generation of half the load, lost with the feeders that carry it. Lost load is valued "
            "over one hour, at the mean mix of classes. With appliances fitted, the first feeder stage is dropped.",
            f"The last case fits every water heater and nothing else. Its thresholds are those that the hub gives "
            f"{heaters:,} simulated heaters at 7:30, and a trip takes 0.5 s. Heaters that must heat are not shed.",
        ],
    )


def _water_thresholds(day: GridDay) -> tuple[Floats, Floats]:
    trial, (upper_hz, lower_hz) = day.at(OURS, 7.5), bands_hz()
    droop = Droop(50, 50 - upper_hz[_WATER], 50 - lower_hz[_WATER])
    load_w = trial.tanks.element_w * trial.tanks.calling
    thresholds_hz = np.nan_to_num(droop.commit(controller_of(trial)).under_hz)
    order = np.argsort(thresholds_hz)
    return thresholds_hz[order], np.cumsum(load_w[order][::-1])[::-1] / max(load_w.sum(), 1)


def _shed_w(case: _Case, feeder_hz: float, appliance_hz: float, firmware_hz: float) -> tuple[Floats, float]:
    """Load shed by class, and generation lost, given the lowest frequency that each kind has acted on (eq. 8.26)."""
    upper_hz, lower_hz = bands_hz()
    appliances = case.fitted * np.clip((upper_hz - appliance_hz) / np.maximum(upper_hz - lower_hz, 1e-9), 0, 1)  # 8.19
    if case.water:
        appliances[_WATER] = np.interp(firmware_hz, *case.water, right=0)
    feeders = _STAGE_SHARE * int(np.sum(feeder_hz <= case.stages_hz))
    return LOAD_W * _SHARE * (1 - (1 - feeders) * (1 - appliances)), LOAD_W * case.distributed_share * feeders


def _answer_hz(case: _Case) -> Floats:
    def lack_w(time_s: float, lowest_hz: list[float]) -> float:
        shed_w, lost_w = _shed_w(case, *lowest_hz)
        return _LOST_W * (time_s >= _LOST_S) + lost_w - float(shed_w.sum())

    return _SYSTEM.shedding_hz(lack_w, [_FEEDER_DELAY_S, _APPLIANCE_DELAY_S, _FIRMWARE_DELAY_S], _SECONDS, _STEP_S)
