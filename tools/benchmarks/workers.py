"""Peak and cold litres under one limit, with one hub and with several workers, on the same draws.

python tools/benchmarks/workers.py
"""

from tankflex.service.config.programs import PeakLimit
from tankflex.service.live.schedule import Standing
from tankflex_sim.cluster.comparison import run

HEATERS, LEARNING, JUDGED_MIN, SEEDS, CUT = 2000, range(2 * 1440), 2 * 1440, (2, 3), 0.4

if __name__ == "__main__":
    for seed in SEEDS:
        free = run(1, HEATERS, seed, Standing(), LEARNING, JUDGED_MIN)
        limit = Standing({"peak": PeakLimit(kind="peak-limit", limit_w=(1 - CUT) * free.peak_w)})
        one = run(1, HEATERS, seed, limit, LEARNING, JUDGED_MIN)
        print(f"Seed {seed}, one hub: peak {one.peak_w / free.peak_w - 1:+.1%}, ", end="")
        print(f"cold litres {one.cold_l / free.cold_l - 1:+.1%}, against no control", flush=True)
        for workers in (2, 4):
            many = run(workers, HEATERS, seed, limit, LEARNING, JUDGED_MIN)
            print(f"  {workers} workers: peak {many.peak_w / one.peak_w - 1:+.2%}, ", end="")
            print(f"cold litres {many.cold_l / one.cold_l - 1:+.2%}, against one hub", flush=True)
