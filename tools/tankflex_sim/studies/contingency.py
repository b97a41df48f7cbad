"""Section 4.4.2 of the relay-control thesis: heaters stand in for 3 MW of lost generation, for 30 minutes."""

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.plan import Contingency
from tankflex.tables.hints import NO_HINTS, Hints
from tankflex.tables.signals import read_signal
from tankflex_sim.grid.feeder import Feeder
from tankflex_sim.grid.following import STEP_S, STEPS_AN_HOUR, Trace
from tankflex_sim.grid.swing import THESIS_SYSTEM
from tankflex_sim.measures import peak_w
from tankflex_sim.page import Headline
from tankflex_sim.studies import grid_day, options
from tankflex_sim.studies.contest import FREE, OURS
from tankflex_sim.studies.grid_day import DAY_S, FCWA, METHODS, GridDay, controller_of, line
from tankflex_sim.studies.panels import plot
from tankflex_sim.studies.report import Report, Row, Show, Steps

_FROM_H, _HOURS = 7, 5
_LOST_W, _LOST_H, _LASTING_S = 3e6, 7.5, 1800
_CALLED_AFTER_S = 60


def run(
    show: Show,
    hints: Hints = NO_HINTS,
    *,
    signal: grid_day.SignalFile = None,
    feeder: grid_day.FeederFile = None,
    heaters: grid_day.Heaters = grid_day.HEATERS,
    seed: options.Seed = options.SEED,
    crest_tables: options.CrestFolder = None,
) -> Report:
    """Cut the load for 30 minutes, then recover. --signal is a log of generation, whose largest fall is the loss."""
    world, network = options.choose_world(seed, crest_tables=crest_tables), Feeder(feeder) if feeder else None
    lost_w = _largest_fall_w(read_signal(signal, "power", hints).values) if signal else _LOST_W
    day = GridDay(world, heaters, Steps(show, 2 * grid_day.LEARNING_HOURS + len(METHODS) * _HOURS))
    events: list[Contingency] = []
    traces = {name: _stand_in(day, name, lost_w / day.to_thesis_size, events) for name in METHODS[::-1]}

    free_w = day.free.power_w[_FROM_H * STEPS_AN_HOUR :][: _HOURS * STEPS_AN_HOUR]
    cut = ~np.isnan(traces[OURS].target_w)
    given_w = {name: (free_w - trace.power_w) * day.to_thesis_size for name, trace in traces.items()}
    lost = round((_LOST_H - _FROM_H) * STEPS_AN_HOUR)
    around = slice(lost - 3, lost + 18)
    lack_w = lost_w * (np.arange(len(free_w)) >= lost)
    frequency_hz = {
        name: THESIS_SYSTEM.answer_hz((lack_w - each_w)[around], STEP_S).ravel()
        for name, each_w in {FREE: np.zeros(len(free_w)), OURS: given_w[OURS]}.items()
    }
    drop_hz = {name: THESIS_SYSTEM.nominal_hz - each[-1] for name, each in frequency_hz.items()}
    seconds = np.linspace(-3 * STEP_S, 18 * STEP_S, len(frequency_hz[FREE]))
    rebound = {name: peak_w(trace.power_w, STEP_S) / peak_w(free_w, STEP_S) for name, trace in traces.items()}
    to_mw = day.to_thesis_size / 1e6
    return Report(
        "Contingency reserve",
        f"{heaters:,} simulated heaters, {world.about}, stand in for a loss of {lost_w / 1e6:.3g} MW at 7:30. The loss "
        + (f"is the largest fall in {signal.name}." if signal else "is a synthetic step, as in the thesis."),
        [
            Row("Settled frequency drop, no control", drop_hz[FREE], None if signal else 0.074, "Hz", 3),
            Row("Frequency drop after three minutes, tankflex", drop_hz[OURS], None, "Hz", 3),
            *(
                Row(f"True cut, {name}", each[cut].mean() / 1e6, None if signal else _LOST_W / 1e6, "MW", 2)
                for name, each in given_w.items()
            ),
            *day.tracking_rows(traces, _FROM_H, {FCWA: 0.01}),
            *(Row(f"Peak against no control, {name}", each, None, "×", 2) for name, each in rebound.items()),
            *day.feeder_rows(network, traces, _FROM_H),
        ],
        [
            Headline("True cut", f"{given_w[OURS][cut].mean() / 1e6:.2f} MW", "for 30 minutes"),
            Headline("Peak, recovery included", f"×{rebound[OURS]:.2f}", "against no control"),
            Headline(
                "Cold water, 7:00 to 12:00", f"×{day.cold_ratio(traces[OURS], _FROM_H):.2f}", "against no control"
            ),
        ],
        [
            (
                "Fleet power, in means of a minute",
                plot(
                    "MW",
                    line(FREE, _FROM_H, free_w * to_mw, 6),
                    *(line(name, _FROM_H, trace.power_w * to_mw, 6) for name, trace in traces.items()),
                ),
            ),
            (
                "Frequency",
                plot(
                    "Hz",
                    *(line(name, 0, each).update(x=seconds.round(2)) for name, each in frequency_hz.items()),
                    across="Seconds after the loss",
                ),
            ),
        ],
        [
            "The reserve is called a minute after the loss. Every method gets tankflex's forecast baseline. The true "
            "cut is against the same draws with no control, so it includes that forecast's error.",
            "The model is linear and set to 0.03 Hz for 1 MW, so 3 MW gives 0.09 Hz. The thesis's two figures are not "
            "in proportion. The published RMS error is from Xiang 2022.",
            *day.notes(network),
        ],
    )


def _stand_in(day: GridDay, method: str, cut_w: float, events: list[Contingency]) -> Trace:
    """The first method to run makes the event, so that all follow one baseline."""
    trial = day.at(method, _FROM_H)

    def targets(now_s: float, fleet_w: float) -> dict[str, float | None]:
        if now_s == DAY_S + _LOST_H * 3600 + _CALLED_AFTER_S and not events:
            events.append(Contingency(controller_of(trial), now_s, fleet_w, cut_w, _LASTING_S))
        return {"target_w": events[0].target_w(now_s) if events else None}

    return day.live(trial, _HOURS, targets, f"Standing in: {method}")


def _largest_fall_w(power_w: Floats) -> float:
    fall_w = float(-np.diff(power_w[~np.isnan(power_w)]).min(initial=0))
    if fall_w <= 0:
        raise UserError("The power in the --signal file never falls. Give a log of generation with a loss in it.")
    return fall_w
