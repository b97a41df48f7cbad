"""A controlled fleet on a local cluster, while workers, brokers, the database, messages and clocks fail.

python tools/benchmarks/faults.py --rounds 12 --seed 2
"""

import itertools
import json
from functools import partial
from typing import Annotated

import typer

from tankflex_sim.cluster.faults import EARLIER_WH, Trial, random_rounds, run
from tankflex_sim.cluster.history import check
from tankflex_sim.cluster.trial_worker import BUGS


def main(
    rounds: Annotated[int, typer.Option(min=1, max=80, help="Each takes about 45 s.")] = 12,
    seed: Annotated[int, typer.Option(min=0)] = 2,
    workers: Annotated[int, typer.Option(min=2, max=6)] = 3,
    plant: Annotated[str, typer.Option(help=f"A bug for the checker to find: {' or '.join(BUGS)}.")] = "",
) -> None:
    """Exits with 1 if a promise was broken."""
    if plant not in ("", *BUGS):
        raise typer.BadParameter(f"--plant takes {' or '.join(BUGS)}.")
    history = run(Trial(random_rounds(rounds, seed), seed, workers=workers, bug=plant), partial(typer.echo, err=True))
    broken, survived = check(history), [each for each in history.rounds if each.fenced_s]
    figures = {
        "seconds": round(history.powers_w[-1][0]),
        "faults": sum(len(each.faults) for each in history.rounds),
        "commands": len(history.arrived),
        "epochs": len({each.epoch for each in history.arrived}),
        "changes_acknowledged": len(history.opted_out_s),
        "changes_refused": history.refused_changes,
        "back_after_s": [round(min(history.back_after_s(each), 999), 1) for each in history.rounds[1:]],
        "taken_over_after_s": [round(min(history.taken_over_after_s(each), 999), 1) for each in survived],
        "devices_at_risk": len(history.at_risk_wh),
        "energy_lost_wh": sum(history.reported_wh) - sum(history.stored_wh),
        "energy_wh": sum(history.reported_wh) - EARLIER_WH * len(history.reported_wh),
        "longest_without_control_s": round(max(ended_s - armed_s for _, armed_s, ended_s in history.probes), 1),
        "worst_miss_in_each": [round(history.miss_during(*pair), 2) for pair in itertools.pairwise(history.rounds)],
        "broken": {promise: [f"{len(breaks)} times", *breaks[:3]] for promise, breaks in broken.items()},
    }
    print(json.dumps(figures))
    raise typer.Exit(bool(broken))


if __name__ == "__main__":
    typer.run(main)
