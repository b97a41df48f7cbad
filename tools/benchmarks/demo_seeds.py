"""How the demo's morning varies with the seed, without its hub and broker.

    python tools/benchmarks/demo_seeds.py [FIRST LAST]

A mild morning leaves little to cut. A heavy one costs comfort, so only those are run through the controller.
"""

import copy
import sys

import numpy as np

from tankflex_cli.demo import HEATERS
from tankflex_sim.demo.run import USUAL_REPAYMENT_MINUTES
from tankflex_sim.demo.scenario import STEP_S, build_scenario
from tankflex_sim.measures import peak_w

HEAVY = 1.035  # times the usual peak


def try_seed(seed: int) -> str:
    scenario = build_scenario(HEATERS, seed, None)
    minutes = range(scenario.start, scenario.earliest_end + USUAL_REPAYMENT_MINUTES)
    free, closed = scenario.warm_tanks(), np.ones(HEATERS, dtype=bool)
    tanks = copy.deepcopy(free)
    free_wh, cold_free_l = np.array([free.step(STEP_S, scenario.drawn_l[m], closed) for m in minutes]).sum(axis=2).T
    peak_free_w = peak_w(free_wh * 3600 / STEP_S)
    line = f"Seed {seed}: the limit is {1 - scenario.limit_w / peak_free_w:.1%} under the peak"
    if peak_free_w <= HEAVY * scenario.usual_peak_w:
        return line
    cold_l = sum(cold_l.sum() for _, cold_l in scenario.dry_run(tanks, minutes.stop))
    return f"{line}, and cold litres are ×{cold_l / cold_free_l.sum():.2f}"


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:] or (5, 34))
    for each in range(first, last + 1):
        print(try_seed(each), flush=True)
