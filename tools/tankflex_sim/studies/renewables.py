"""Section 4.4.1.1 of the relay-control thesis: the fleet makes up the error in a forecast of renewable power."""

import numpy as np

from tankflex.tables.hints import NO_HINTS, Hints
from tankflex_sim.grid.feeder import Feeder
from tankflex_sim.grid.following import STEP_S, STEPS_AN_HOUR
from tankflex_sim.grid.signals import renewable_shortfall
from tankflex_sim.grid.swing import THESIS_SYSTEM
from tankflex_sim.page import Headline
from tankflex_sim.studies import grid_day, options
from tankflex_sim.studies.contest import FREE, OURS
from tankflex_sim.studies.grid_day import FCWA, FCWT, METHODS, GridDay, line
from tankflex_sim.studies.panels import plot
from tankflex_sim.studies.report import Report, Row, Show, Steps

_FROM_H = 7
_LARGEST_LACK_W = 1e6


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
    """Follow the error in a renewable forecast. --signal is a log of a plant's power."""
    world = options.choose_world(seed, crest_tables=crest_tables)
    lack, network = renewable_shortfall(signal, hints, seed), Feeder(feeder) if feeder else None
    day = GridDay(world, heaters, Steps(show, 2 * grid_day.LEARNING_HOURS + len(METHODS) * (24 - _FROM_H)))
    lack_w, judged = _LARGEST_LACK_W * lack.values, slice(_FROM_H * STEPS_AN_HOUR, None)
    traces = {name: day.track(name, day.uncontrolled_w - lack_w / day.to_thesis_size, _FROM_H) for name in METHODS}

    left_w = {name: (trace.power_w - trace.target_w) * day.to_thesis_size for name, trace in traces.items()}
    off_mhz = {
        name: 1000 * (THESIS_SYSTEM.answer_hz(each_w, STEP_S).mean(axis=1) - THESIS_SYSTEM.nominal_hz)
        for name, each_w in {FREE: lack_w[judged], **left_w}.items()
    }
    rms_mhz = {name: float(np.sqrt(np.mean(each**2))) for name, each in off_mhz.items()}
    drop_hz = THESIS_SYSTEM.nominal_hz - THESIS_SYSTEM.answer_hz(np.array([1e6]), 60)[0, -1]
    given_mw = {name: (lack_w[judged] - each_w) / 1e6 for name, each_w in left_w.items()}
    return Report(
        "Following renewables",
        f"{heaters:,} simulated heaters, {world.about}, follow {lack.about} from {_FROM_H}:00 to midnight.",
        [
            *day.tracking_rows(traces, _FROM_H, {FCWT: 0.034, FCWA: 0.025}),
            Row("Frequency drop for a lack of 1 MW (the calibration)", drop_hz, 0.03, "Hz", 3),
            *(Row(f"RMS frequency deviation, {name}", each, None, "mHz") for name, each in rms_mhz.items()),
            *day.feeder_rows(network, traces, _FROM_H),
        ],
        [
            Headline("RMS frequency deviation", f"{rms_mhz[OURS]:.1f} mHz", f"{rms_mhz[FREE]:.1f} with no control"),
            Headline("Cold water", f"×{day.cold_ratio(traces[OURS], _FROM_H):.2f}", "against no control"),
        ],
        [
            (
                "Load given up, in means of a minute",
                plot(
                    "MW",
                    line("asked", _FROM_H, lack_w[judged] / 1e6, 6, dash="dot"),
                    *(line(name, _FROM_H, each, 6) for name, each in given_mw.items()),
                ),
            ),
            ("Frequency", plot("mHz from nominal", *(line(name, _FROM_H, each, 6) for name, each in off_mhz.items()))),
        ],
        [
            "The error is scaled to 1 MW at its largest, and is followed around the true uncontrolled load in sliding "
            "means of 15 minutes. The thesis's PJM series is not public, so this input is a stand-in.",
            "A surplus needs held heaters to release. Where none is held, no method can follow it.",
            *day.notes(network),
        ],
    )
