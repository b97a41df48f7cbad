"""Time and memory of `Controller.step` in the morning peak beside a stable argsort, and the time of `plan_day`.

The fleet is the field fleet. Each size runs in a process of its own. Times are CPU times, so a busy machine changes
them little.
"""

import json
import multiprocessing
import resource
import sys
import time
from datetime import UTC, datetime
from datetime import time as clock
from typing import Annotated, Any

import numpy as np
import typer

from tankflex import Controller
from tankflex.plan import Prices, plan_day
from tankflex_sim.fleets import field_fleet
from tankflex_sim.households.habits import HabitDays
from tankflex_sim.trial import MONDAY_S

_LIMIT_W_EACH = 800  # a 60% cut
_DAY = datetime.fromtimestamp(MONDAY_S, UTC).date()
_PRICES = Prices.time_of_use(0.27, [(clock(22), clock(6), 0.15)], _DAY, 2, "UTC")
_TIMED_MIN = 8 * 60  # when the most heaters call
_STEPS = 30
_HOMES_DRAWN = 5000


def measure(count: int) -> dict[str, float]:
    rng = np.random.default_rng(2)
    fleet = field_fleet(count, rng)
    controller, tanks = Controller(fleet.heaters), fleet.tanks()
    # Homes repeat, so that the draws do not count towards the memory. The tanks differ, and stay apart.
    day_l = HabitDays(fleet.residents[:_HOMES_DRAWN], 2)(0)
    closed, energy_wh = np.ones(count, dtype=bool), np.zeros(count)
    found: dict[str, float] = {"heaters": count}

    def run(minutes: range, **orders: Any) -> tuple[float, float, float]:
        """The median and the slowest step, and the median argsort."""
        steps_s, sorts_s = [], []
        for minute in minutes:
            power_w, floats = tanks.element_w * (tanks.calling & closed), rng.random(count)
            start_s = time.process_time()
            closed[:] = controller.step(MONDAY_S + 60 * minute, power_w, energy_wh=energy_wh, **orders).closed
            steps_s.append(time.process_time() - start_s)
            np.argsort(floats, kind="stable")
            sorts_s.append(time.process_time() - start_s - steps_s[-1])
            drawn_l = np.resize(day_l[minute : minute + minutes.step].sum(axis=0), count)
            energy_wh[:] = tanks.step(60 * minutes.step, drawn_l, closed)[0]
        return float(np.median(steps_s)), max(steps_s), float(np.median(sorts_s))

    def timed(name: str, first: int, **orders: Any) -> None:
        step_s, slowest_s, sort_s = run(range(first, first + _STEPS), **orders)
        found.update({f"{name}_step_s": step_s, f"{name}_slowest_s": slowest_s, f"{name}_argsorts": step_s / sort_s})

    run(range(0, _TIMED_MIN, 5), limit_w=_LIMIT_W_EACH * count)
    timed("limit", _TIMED_MIN, limit_w=_LIMIT_W_EACH * count)
    found["calling_share"] = float(tanks.calling.mean())
    asked: dict[str, dict[str, Any]] = {
        "limit": {},
        "both": {"prices": _PRICES, "demand_charge_per_kw": 0.3},
        "prices": {"prices": _PRICES},
    }
    for name, keywords in asked.items():
        start_s = time.process_time()
        plan = plan_day(controller, _DAY, comfort="balanced", **keywords)
        found[f"{name}_plan_s"] = time.process_time() - start_s
    # New prices reach a large fleet's homes over the first steps.
    first = _TIMED_MIN + _STEPS
    timed("new_prices", first, outlook=plan.outlook)
    run(range(first + _STEPS, first + 6 * _STEPS), outlook=plan.outlook)
    timed("prices", first + 6 * _STEPS, outlook=plan.outlook)
    found["process_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10)
    return {name: float(f"{value:.3g}") for name, value in found.items()}


def main(heaters: Annotated[list[int] | None, typer.Argument(help="Fleet sizes.")] = None) -> None:
    for count in heaters or (1, 10_000, 100_000):
        typer.echo(f"Running {count:,} heaters up to the morning peak", err=True)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(json.dumps(pool.apply(measure, (count,))), flush=True)


if __name__ == "__main__":
    typer.run(main)
