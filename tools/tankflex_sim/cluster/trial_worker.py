"""A worker for runs with faults: its term can be short, and a bug can be planted for the checker to find."""

import asyncio
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np

from tankflex.service.clock import SystemClock
from tankflex.service.cluster.partition_leases import PartitionLeases
from tankflex.service.cluster.worker import Worker
from tankflex.service.cluster.worker_options import WorkerOptions, node_address
from tankflex.service.daemon import open_daemon
from tankflex.service.live import meters
from tankflex.service.live.leases import Leases
from tankflex.service.logs import start_logging
from tankflex_protocol.messages import Report

BUGS = ("no-fence", "lost-totals")


def plant(bug: str) -> None:
    if bug == "no-fence":  # it carries on with parts that it has lost, whatever the database and the devices say
        note_answer, move_parts = Leases.note_answer, Worker._move_parts

        def never_outbid(leases: Leases, index: int, report: Report, new_boot: bool) -> None:
            note_answer(leases, index, report, new_boot)
            leases._table.outbid[index] = False

        async def keep_lost_parts(worker: Worker) -> None:
            if worker._hub.state.epochs.items() <= worker.partitions.epochs.items():
                await move_parts(worker)

        patch.object(PartitionLeases, "holds", lambda *_: True).start()
        patch.object(Leases, "note_answer", never_outbid).start()
        patch.object(Worker, "_move_parts", keep_lost_parts).start()
    elif bug == "lost-totals":  # energy totals do not move with a part
        mark_saved = meters.mark_saved
        patch.object(meters, "mark_saved", lambda table, saved, restore: restore or mark_saved(table, saved)).start()


if __name__ == "__main__":
    folder, term_s, bug, *spares = sys.argv[1:]
    plant(bug)
    start_logging(False)
    worker_options = WorkerOptions(spares=[node_address(each) for each in spares], term_s=float(term_s))
    with open_daemon(Path(folder), SystemClock(), np.random.default_rng(), worker_options) as daemon:
        asyncio.run(daemon.run())
