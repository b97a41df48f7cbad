"""Cold water against peak cut for the default controller, with a limit given or planned. See docs/controller.md."""

import argparse
import copy
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from tankflex import Controller
from tankflex.estimate.belief import Belief
from tankflex.estimate.draw_tables import BINS
from tankflex.estimate.thermostat import Events
from tankflex.plan import plan_day
from tankflex_sim.households.events import MINUTES
from tankflex_sim.studies.contest import EVENING_H, LEARNING_DAYS, LEARNING_STEP_MIN
from tankflex_sim.studies.options import SEED, World, choose_world
from tankflex_sim.tanks import Tanks
from tankflex_sim.trial import MONDAY_S, Orders, Outcome, Trial

_JUDGED_DAYS = 3


class _Told(Belief):
    """Is told each calling tank's true heat, as no real hub can be. It shows what the ranking alone costs."""

    tanks: Tanks

    def update(self, events: Events) -> None:
        super().update(events)
        rows = np.flatnonzero(self._thermostats.calling)
        true_bins = (self._plates.high_c - self.tanks.mean_c) * self._plates.wh_per_k / self._scale.bin_wh
        self.owed[rows] = np.eye(BINS)[np.clip(np.rint(true_bins - self.offset_bins)[rows], 0, BINS - 1).astype(int)]


def tell_temperatures(trial: Trial) -> None:
    assert trial.controller
    dispatch = trial.controller._dispatch
    dispatch.method.estimator = told = _Told(dispatch.plates, dispatch.thermostats)
    told.tanks = trial.tanks


def limits(free: Outcome, cut: float, evening_cut: float) -> Orders:
    limit_w = (1 - cut) * free.peak_w()
    evening_w = (1 - evening_cut) * free.peak_w(*EVENING_H) if evening_cut else limit_w
    return lambda minute: {"limit_w": evening_w if EVENING_H[0] <= minute % MINUTES // 60 < EVENING_H[1] else limit_w}


def planned(trial: Trial, budget: float) -> Orders:
    plans = []

    def orders(minute: int) -> dict[str, float | None]:
        now_s = MONDAY_S + 60 * minute
        if minute % MINUTES == 0 and trial.controller:
            plans.append(plan_day(trial.controller, datetime.fromtimestamp(now_s, UTC).date(), extra_cold=budget))
        return plans[-1].orders(now_s)

    return orders


def measure(world: World, heaters: int, cases: list[str], thermometers: bool) -> None:
    fleet, days = world.populate(heaters)
    alone, learned = Trial(fleet, None, world.seed), Trial(fleet, Controller(fleet.heaters), world.seed)
    if thermometers:
        tell_temperatures(learned)
    alone.run(days, LEARNING_DAYS)
    learned.run(days, LEARNING_DAYS, every_min=LEARNING_STEP_MIN)
    free = alone.run(days, _JUDGED_DAYS)
    print(f"{heaters:,} heaters, {world.about}. Uncontrolled, {free.cold_l.sum() / free.drawn_l.sum():.1%} is cold.")
    print("| Asked | Peak cut | Evening cut | Cold litres | Opens a day | Floor too warm | Floor gap |", flush=True)
    for case in cases:
        trial = copy.deepcopy(learned)
        if case.startswith("budget="):
            orders = planned(trial, float(case.removeprefix("budget=")))
        else:
            cut, _, evening_cut = case.partition("/")
            orders = limits(free, float(cut) / 100, float(evening_cut or 0) / 100)
        got = trial.run(days, _JUDGED_DAYS, orders)
        print(
            f"| {case} | {1 - got.peak_w() / free.peak_w():.1%} "
            f"| {1 - got.peak_w(*EVENING_H) / free.peak_w(*EVENING_H):.1%} "
            f"| ×{got.cold_l.sum() / free.cold_l.sum():.3f} | {got.opens_a_day:.2f} "
            f"| {got.floor_too_warm_share:.1%} | {got.floor_gap_k:.1f} K |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["24/31.3", "40", "50"], help="CUT, CUT/EVENING_CUT or budget=0.1")
    parser.add_argument("--heaters", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--fleet", choices=["standard", "field"], default="standard")
    parser.add_argument("--crest-tables", type=Path)
    parser.add_argument("--thermometers", action="store_true", help="Tell the ranking the true temperatures")
    given = parser.parse_args()
    world = choose_world(given.seed, given.fleet, crest_tables=given.crest_tables)
    measure(world, given.heaters, given.cases, given.thermometers)
