"""How the demo's morning varies with the seed, without its hub and broker.

python tools/benchmarks/demo_seeds.py [FIRST LAST]
"""

import copy
import sys

import numpy as np

from tankflex_cli.demo import HEATERS
from tankflex_sim.demo.run import USUAL_REPAYMENT_MINUTES
from tankflex_sim.demo.scenario import STEP_S, build_scenario
from tankflex_sim.measures import peak_w


def try_seed(seed: int) -> str:
    scenario = build_scenario(HEATERS, seed, None)
    minutes = range(scenario.start, scenario.earliest_end + USUAL_REPAYMENT_MINUTES)
    free, closed = copy.deepcopy(scenario.tanks), np.ones(HEATERS, dtype=bool)
    free_wh, cold_free_l = np.array([free.step(STEP_S, scenario.draws_at(m), closed) for m in minutes]).sum(axis=2).T
    cut = 1 - scenario.limit_w / peak_w(free_wh * 3600 / STEP_S)
    added_l = sum(cold_l.sum() for _, cold_l in scenario.dry_run(minutes.stop)) - cold_free_l.sum()
    points = 100 * added_l / sum(scenario.draws_at(minute).sum() for minute in minutes)
    return f"Seed {seed}: the limit is {cut:.1%} under the peak, and adds {points:.2f} points of cold litres"


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:] or (5, 14))
    for each in range(first, last + 1):
        print(try_seed(each), flush=True)
