"""Peak and cold litres under one limit, with one hub and with several workers, on the same draws.

python tools/benchmarks/workers.py [--live]
"""

import multiprocessing
from typing import Annotated

import typer

from tankflex.service.live.schedule import ProgramSet
from tankflex.service.programs.peak_limit import PeakLimit
from tankflex_sim.cluster import comparison, live_comparison

HEATERS, LEARNING, JUDGED_MIN, CUT = 2000, range(2 * 1440), 2 * 1440, 0.4
LIVE_HEATERS, LIVE_LIMIT_W, LIVE_MIN = 6000, 800 * 6000, 45


def over_days(seed: int) -> None:
    free = comparison.run(1, HEATERS, seed, ProgramSet(), LEARNING, JUDGED_MIN)
    limit = ProgramSet({"peak": PeakLimit(kind="peak-limit", limit_w=(1 - CUT) * free.peak_w)})
    one = comparison.run(1, HEATERS, seed, limit, LEARNING, JUDGED_MIN)
    print(f"Seed {seed}, one hub against no control: {difference(one, free)}", flush=True)
    for workers in (2, 4):
        many = comparison.run(workers, HEATERS, seed, limit, LEARNING, JUDGED_MIN)
        print(f"  {workers} workers against one hub: {difference(many, one)}", flush=True)


def in_real_time(seed: int) -> None:
    typer.echo(f"Two clusters run side by side for {LIVE_MIN} minutes.", err=True)
    runs = [(workers, LIVE_HEATERS, seed, LIVE_LIMIT_W, LIVE_MIN) for workers in (1, 3)]
    with multiprocessing.get_context("spawn").Pool(len(runs)) as pool:
        one, many = pool.starmap(live_comparison.run, runs)
    free = live_comparison.without_control(LIVE_HEATERS, seed, LIVE_MIN)
    for name, outcome in ("no control", free), ("1 worker", one), ("3 workers", many):
        quarters = ", ".join(f"{each / LIVE_LIMIT_W:.1%}" for each in outcome.quarters_w)
        print(f"Seed {seed}, {name}: quarter-hours at {quarters} of the limit, {outcome.cold_l:.0f} cold litres")
    print(f"  3 workers against 1: {difference(many, one)}")


def difference(ours: comparison.Outcome, theirs: comparison.Outcome) -> str:
    opens = f", opens {ours.opens / theirs.opens - 1:+.0%}" if theirs.opens else ""
    return f"peak {ours.peak_w / theirs.peak_w - 1:+.1%}, cold litres {ours.cold_l / theirs.cold_l - 1:+.1%}{opens}"


def main(
    seed: Annotated[int, typer.Option(min=0)] = 2,
    live: Annotated[bool, typer.Option("--live", help="With real processes, brokers and PostgreSQL.")] = False,
) -> None:
    (in_real_time if live else over_days)(seed)


if __name__ == "__main__":
    typer.run(main)
