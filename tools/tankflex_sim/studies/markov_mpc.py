"""Koch's chapter 4: the twelve cases of Table 4.5."""

import copy
from typing import Annotated

import numpy as np
import typer

from tankflex.model.arrays import Floats, Ints
from tankflex_sim.page import Headline
from tankflex_sim.studies import options
from tankflex_sim.studies.methods.stand_ins import control_signal
from tankflex_sim.studies.methods.state_bins import COOLING_KW, DUTY, STEP_S, Coolers, Predictive, identify
from tankflex_sim.studies.panels import Lines, panels
from tankflex_sim.studies.report import Report, Row, Show

HOURS = 10  # the thesis gives no length. Its least and most increases fit 11 to 17 free switchings, which take this.
SWING = 0.2

# Bins, variant and the percentage sensed: the RMS error and the mean increase in switchings, both in percent.
TABLE_4_5 = {
    (40, "cst", 100): (1.72, 173.65),
    (40, "cst", 30): (1.50, 221.80),
    (40, "cst", 10): (2.07, 284.54),
    (40, "pref", 100): (0.86, 116.33),
    (40, "state", 100): (1.92, 211.48),
    (60, "cst", 100): (1.01, 184.03),
    (60, "pref", 100): (0.61, 144.71),
    (60, "state", 100): (0.96, 273.96),
    (80, "cst", 100): (0.78, 193.10),
    (80, "pref", 100): (0.49, 149.52),
    (80, "state", 100): (0.79, 267.61),
    (80, "state", 10): (1.99, 329.60),
}


def run(
    show: Show,
    *,
    units: Annotated[int, typer.Option(min=100, max=10_000, help="How many air conditioners.")] = 1_000,
    seed: options.Seed = options.SEED,
) -> Report:
    """Identify a fleet's state-bin model, and make the fleet follow a target by broadcast probabilities."""
    rng = np.random.default_rng(seed)
    coolers, target = Coolers(units, rng), DUTY * (1 + SWING * _trajectory(rng))
    histories = {bins: _left_alone(coolers, bins, len(target)) for bins in {case[0] for case in TABLE_4_5}}
    free_on = histories[40] >= 20
    free_switches = np.count_nonzero(free_on[1:] != free_on[:-1], axis=0)

    def more_switchings(switches: Floats) -> float:
        return 100 * float(np.mean(switches / np.maximum(free_switches, 1) - 1))

    errors, increases, shares = [], [], {}
    for done, ((bins, variant, sensed), (error, increase)) in enumerate(TABLE_4_5.items()):
        name = f"{bins} bins, {variant}, {sensed}% sensed"
        show(done / len(TABLE_4_5), name)
        seen = units * sensed // 100
        controller = Predictive.named(variant, identify(histories[bins][:, :seen], bins))
        shares[name], switches = _follow(copy.deepcopy(coolers), controller, seen, target, rng)
        rms = 100 * np.sqrt(np.mean((shares[name] - target) ** 2)) / shares[name].mean()
        errors.append(Row(f"RMS error, {name}", rms, error, "% of mean", 2))
        increases.append(Row(f"More switchings, {name}", more_switchings(switches), increase, "%", 0))
    for variant in ("cst", "state"):
        controller = Predictive.named(variant, identify(histories[80], 80))
        more = more_switchings(_follow(copy.deepcopy(coolers), controller, units, np.full_like(target, DUTY), rng)[1])
        increases.append(Row(f"More switchings for a still target, 80 bins, {variant}", more, None, "%", 0))

    mw, shown = units * COOLING_KW / 1000, ("80 bins, state, 10% sensed", "80 bins, pref, 100% sensed")
    lines: Lines = {
        "MW": {"target": target * mw} | {name: shares[name] * mw for name in shown},
        "Error, MW": {name: (shares[name] - target) * mw for name in shown},
    }
    best, worst = min(errors, key=lambda row: row.ours), max(errors, key=lambda row: row.ours)
    return Report(
        "State bins and predictive control",
        f"{units:,} air conditioners follow steps, a sinusoid, five-minute moves and a control signal for {HOURS} "
        "hours. The controller costs all switching alike (cst), prefers units that would soon switch (pref), or keeps "
        "the fleet near its steady state (state).",
        [*errors, *increases],
        [
            Headline(label, f"{row.ours:.2f}%", row.figure.removeprefix("RMS error, "))
            for label, row in (("Least error", best), ("Greatest error", worst))
        ],
        [("Two of the cases", panels("Hours", np.arange(len(target)) * STEP_S / 3600, lines))],
        [
            f"The target is a stand-in of up to {SWING:.0%} around the mean. Errors and switchings both grow with how "
            "much a target moves, so compare the order of the cases more than their sizes.",
            "The model is identified by counting the sensed units' moves between bins in a run with no control.",
            "As in the thesis there is no Kalman filter. The state is the sensed units' histogram, scaled to the "
            "measured power. With full sensing, most of the error is the units' own dice.",
            'Our "state" switches far more than published, and the target is not why: it switches nearly as much for '
            "a still one. Table 4.4 puts no cost on its moves, so the optimum evens out every chance bump in the "
            "histogram at every step. That grows with the root of the number of bins, and with fewer sensors, and its "
            'dice add to the error. The published "state" switches little more than "cst", so something that the '
            "thesis does not state must have damped its moves. We solve the programme as it is printed.",
            "Every unit that acts must know its temperature and be able to force itself on. A relay can do neither.",
        ],
    )


def _trajectory(rng: np.random.Generator) -> Floats:
    """The four sections of section 4.5.1, from -1 to 1."""
    count = round(HOURS * 3600 / STEP_S / 4)
    at = np.arange(count)
    steps = np.array([0, 1, 0, -1, -0.5, 0.5])[at * 6 // count]
    moves = rng.uniform(-1, 1, count)[at * STEP_S // 300]
    return np.concatenate([steps, np.sin(4 * np.pi * at / count), moves, control_signal(rng, count, STEP_S)])


def _left_alone(coolers: Coolers, bins: int, steps: int) -> Ints:
    coolers, history = copy.deepcopy(coolers), np.empty((steps + 1, len(coolers.on)), dtype=np.int16)
    for row in history:
        row[:] = coolers.bins(bins)
        coolers.step()
    return history


def _follow(
    coolers: Coolers, controller: Predictive, seen: int, targets: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The share that is on in each step, and each unit's switchings."""
    bins, switches, shares = len(controller.transitions), np.zeros(len(coolers.on)), []
    for target in targets:
        was_on = coolers.on
        chances = controller.chances(coolers.bins(bins)[:seen], float(was_on.mean()), target)
        coolers.step()
        coolers.on ^= rng.random(len(was_on)) < chances[coolers.bins(bins)]
        switches += coolers.on != was_on
        shares.append(coolers.on.mean())
    return np.array(shares), switches
