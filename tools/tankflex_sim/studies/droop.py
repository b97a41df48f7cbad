"""Kundu et al.: how much frequency response to commit, and what the thresholds then give."""

from dataclasses import dataclass

import numpy as np

from tankflex import Controller, Heater
from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.model.tank import WH_PER_L_K
from tankflex.plan import Droop
from tankflex.plan.droop import on_share_after, optimal_capacity_w
from tankflex.tables.hints import NO_HINTS, Hints
from tankflex.tables.signals import read_signal
from tankflex_sim.grid.following import STEP_S
from tankflex_sim.grid.swing import THESIS_SYSTEM
from tankflex_sim.page import BLUE, GREY, ORANGE, TEAL, Headline
from tankflex_sim.studies import grid_day, options
from tankflex_sim.studies.contest import FREE, OURS
from tankflex_sim.studies.grid_day import GridDay, controller_of
from tankflex_sim.studies.panels import curve, plot
from tankflex_sim.studies.report import Report, Row, Show, Steps
from tankflex_sim.tanks import Tanks, TankSpecs
from tankflex_sim.trial import MONDAY_S

_WINDOW_MIN, _ENSEMBLE, _REPEATS = 15, 1000, 40
_K_PER_F, _WH_PER_BTU = 5 / 9, 0.29307
_START_HZ, _FULL_HZ, _WINDOW_S = 0.05, 0.5, 300
_HOURS, _EVENT_H, _LOST_W = 24, 7.5, 12e6
_TRIP_S = 0.49  # after the step of 0.01 s in which the frequency crosses a threshold


@dataclass(frozen=True)
class _Window:
    committed_w: float
    first_w: float  # what was heating at its start
    sheddable_w: list[float]  # at each step
    thresholds_hz: Floats  # of those heating in its middle, with their power
    element_w: Floats

    def shed_w(self, frequency_hz: float) -> float:
        return float(self.element_w @ (self.thresholds_hz >= frequency_hz))


def run(
    show: Show,
    hints: Hints = NO_HINTS,
    *,
    signal: grid_day.SignalFile = None,
    heaters: grid_day.Heaters = grid_day.HEATERS,
    seed: options.Seed = options.SEED,
    crest_tables: options.CrestFolder = None,
) -> Report:
    """Spread frequency thresholds over a fleet. --signal is a record of frequency, to replay against them."""
    world, record = options.choose_world(seed, crest_tables=crest_tables), None
    if signal:
        record = read_signal(signal, "frequency", hints)
        if np.isnan(record.values).all():
            raise UserError(f"{signal} holds no frequency. Give a record of a live line.")
    nominal_hz = 50 if record and np.nanmedian(record.values) < 55 else 60
    rng = np.random.default_rng(seed)
    rates_per_s = _kundu_rates_per_s(rng)
    errors = _kundu_errors(rng, rates_per_s)
    day = GridDay(world, heaters, Steps(show, grid_day.LEARNING_HOURS + _HOURS))
    windows = _commit_all_day(day, nominal_hz)
    event = windows[round(_EVENT_H * 3600 / _WINDOW_S)]

    def rms_error(promised_w: Floats) -> float:
        error_w = np.array([window.sheddable_w for window in windows]) - promised_w[:, None]
        return 100 * float(np.sqrt(np.mean(error_w**2)) / promised_w.mean())

    committed_w, first_w = np.transpose([(window.committed_w, window.first_w) for window in windows])
    rows = [
        Row("Kundu's ensemble: alpha_on", 60 * rates_per_s[0], 0.019, "1/min", 4),
        Row("Kundu's ensemble: alpha_off", 60 * rates_per_s[1], 0.009, "1/min", 4),
        *(
            Row(f"Kundu's ensemble: worst mean squared error, {name}", each.max(), None, "%")
            for name, each in errors.items()
        ),
        Row("Mean commitment", committed_w.mean() / heaters, None, "W a heater", 0),
        Row("RMS error of the commitment, equation 10", rms_error(committed_w), None, "%"),
        Row("RMS error of committing the present load", rms_error(first_w), None, "%"),
    ]
    if record:
        lowest_hz = np.fmin.accumulate(record.values)
        shed_w = np.array([event.shed_w(each) for each in np.nan_to_num(lowest_hz, nan=nominal_hz)]) / heaters
        rows += [Row("Lowest frequency", lowest_hz[-1], None, "Hz", 3), Row("Shed", shed_w[-1], None, "W a heater", 0)]
        answer = plot("W shed, for each heater", curve(OURS, record.times_s, shed_w, TEAL), across="Seconds")
    else:
        frequency_hz = {FREE: _answer_hz(event, 0), OURS: _answer_hz(event, day.to_thesis_size)}
        rows += [
            Row(f"Nadir after losing 12 MW, {name}", each.min(), None, "Hz", 3) for name, each in frequency_hz.items()
        ]
        lines = (
            curve(name, np.arange(len(each)) / 100, each, grid_day.COLOURS[name]) for name, each in frequency_hz.items()
        )
        answer = plot("Hz", *lines, across="Seconds")

    hours, under_hz = np.arange(len(windows)) * _WINDOW_S / 3600, np.linspace(0, _FULL_HZ + 0.1, 121)
    promised_w = event.committed_w * np.clip((under_hz - _START_HZ) / (_FULL_HZ - _START_HZ), 0, 1)
    return Report(
        "Droop",
        f"{heaters:,} simulated heaters, {world.about}, get new thresholds every five minutes. The event at 7:30 is "
        + (f"the record in {signal.name}." if signal else "a synthetic loss of 12 MW."),
        rows,
        [
            Headline("Mean commitment", f"{committed_w.mean() / heaters:.0f} W", "for each heater"),
            Headline("Its RMS error", f"{rms_error(committed_w):.1f}%", "over a day"),
        ],
        [
            (
                "Kundu's ensemble: the error of three commitments",
                plot(
                    "Mean squared relative error, %",
                    *(
                        curve(name, np.arange(_WINDOW_MIN + 1.0), each, colour)
                        for (name, each), colour in zip(errors.items(), (ORANGE, BLUE, TEAL), strict=True)
                    ),
                    across="Minutes into the window",
                ),
            ),
            (
                "The commitment through a day",
                plot("W a heater", curve("committed", hours, committed_w / heaters, TEAL)),
            ),
            (
                "The response at 7:30",
                plot(
                    "W shed, for each heater",
                    curve("promised", nominal_hz - under_hz, promised_w / heaters, GREY),
                    curve(
                        "shed",
                        nominal_hz - under_hz,
                        np.array([*map(event.shed_w, nominal_hz - under_hz)]) / heaters,
                        TEAL,
                    ),
                    across="Hz",
                ),
            ),
            ("The event", answer),
        ],
        [
            "Kundu's ensemble has the paper's Table I and, as the paper states, no draws. The rates are estimated from "
            "power readings. With those values a tank heats through its band in 33 minutes and cools in 50 hours, "
            "which gives 0.030 and 0.0003 a minute. The published rates would need draws.",
            f"Thresholds lie from {_START_HZ} to {_FULL_HZ} Hz under nominal. A tripped heater stays off for the "
            "event. The synthetic event is on the relay-control thesis's system with 20,000 heaters, and a trip takes "
            "0.5 s.",
            "Holding a threshold opens no relay, so it costs no hot water. A trip is one hold of five to ten minutes.",
        ],
    )


def _kundu_tanks(rng: np.random.Generator, count: int, on_share: float) -> Tanks:
    """Table I, with temperatures even over the band."""

    def spread(middle: float, half: float) -> Floats:
        return rng.uniform(middle - half, middle + half, count)

    low_c, band_k = (spread(130, 5) - 10 - 32) * _K_PER_F, 20 * _K_PER_F
    volume_l = np.full(count, 417.11 * _WH_PER_BTU / _K_PER_F / WH_PER_L_K)
    loss_w_per_k, room_c = spread(3, 0.25) * _WH_PER_BTU / _K_PER_F, (spread(75, 2.5) - 32) * _K_PER_F
    specs = TankSpecs(volume_l, spread(4500, 500), low_c, low_c + band_k, loss_w_per_k, room_c=room_c)
    tanks = Tanks(specs, np.where(np.arange(count) < on_share * count, low_c, low_c + band_k))
    tanks.layer_c[:] = low_c + band_k * rng.random(count)
    return tanks


def _kundu_window_w(tanks: Tanks) -> Floats:
    """Each heater's power at each minute."""
    count, power_w = len(tanks.element_w), [tanks.element_w * tanks.calling]
    for _ in range(_WINDOW_MIN):
        tanks.step(60, np.zeros(count), np.ones(count, dtype=bool))
        power_w.append(tanks.element_w * tanks.calling)
    return np.array(power_w)


def _kundu_rates_per_s(rng: np.random.Generator) -> tuple[float, float]:
    """As the paper finds them: the slopes of the shares that have switched, here between pairs of readings."""
    power_w = _kundu_window_w(_kundu_tanks(rng, 10 * _ENSEMBLE, 0.65))
    controller, droop = Controller(Heater(f"h{row}", 190, 4500) for row in range(power_w.shape[1])), Droop()
    for minute in (0, 5):
        controller.step(MONDAY_S + 60 * minute, power_w[minute])
        droop.observe(controller)
    return droop.rates_per_s


def _kundu_errors(rng: np.random.Generator, rates_per_s: tuple[float, float]) -> dict[str, Floats]:
    """Equation 6b's mean square in per cent, at each minute, for ensembles that start with 65% heating."""
    tanks = _kundu_tanks(rng, _ENSEMBLE * _REPEATS, 0.65)
    total_w = _kundu_window_w(tanks).reshape(-1, _ENSEMBLE, _REPEATS).sum(axis=1)
    end_share = on_share_after(0.65, *rates_per_s, 60 * _WINDOW_MIN)
    optimal_w = optimal_capacity_w(tanks.element_w[::_REPEATS], 0.65, end_share)
    promised_w = {"100%": total_w[0], "75%": 0.75 * total_w[0], "equation 10": optimal_w}
    return {name: 100 * np.mean((total_w / each_w - 1) ** 2, axis=1) for name, each_w in promised_w.items()}


def _commit_all_day(day: GridDay, nominal_hz: float) -> list[_Window]:
    trial, droop = day.at(OURS, 0), Droop(nominal_hz, _START_HZ, _FULL_HZ, _WINDOW_S)
    controller, tanks, windows = controller_of(trial), trial.tanks, []
    commitment = droop.commit(controller)
    sheddable_w: list[float] = []
    middle: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)

    def watch(now_s: float, fleet_w: float) -> dict[str, float]:
        nonlocal commitment, sheddable_w, middle
        droop.observe(controller)
        if now_s % _WINDOW_S == 0:
            commitment, sheddable_w = droop.commit(controller), []
        on = tanks.calling & ~np.isnan(commitment.under_hz)
        sheddable_w.append(float(tanks.element_w @ on))
        if now_s % _WINDOW_S == _WINDOW_S // 2:
            middle = commitment.under_hz[on], tanks.element_w[on]
        if (now_s + STEP_S) % _WINDOW_S == 0:
            windows.append(_Window(commitment.capacity_w, sheddable_w[0], sheddable_w, *middle))
        return {}

    day.live(trial, _HOURS, watch, "Committing")
    return windows


def _answer_hz(window: _Window, scale: float) -> Floats:
    def lack_w(time_s: float, lowest_hz: list[float]) -> float:
        return _LOST_W * (time_s >= 1) - scale * window.shed_w(*lowest_hz)

    return THESIS_SYSTEM.shedding_hz(lack_w, [_TRIP_S], 10, 0.01)
