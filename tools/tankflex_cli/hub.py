from pathlib import Path
from typing import Annotated

import typer

from tankflex_cli.output import JsonFlag, print_json


def hub(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder made by `tankflex init`.")],
    worker: Annotated[bool, typer.Option("--worker", help="Share the fleet with others on the same database.")] = False,
    url: Annotated[str | None, typer.Option(help="Where the other workers reach this one's API.")] = None,
    spare_broker: Annotated[
        list[str] | None, typer.Option(metavar="HOST:PORT", help="A further node of a worker's broker. Repeat it.")
    ] = None,
    log_json: Annotated[bool, typer.Option("--log-json", help="Log one JSON object a line.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run the hub until Ctrl-C or SIGTERM."""
    import asyncio
    import signal
    from functools import partial

    import numpy as np

    from tankflex.errors import UserError
    from tankflex.service.clock import SystemClock
    from tankflex.service.cluster.worker_options import WorkerOptions, node_address
    from tankflex.service.daemon import open_daemon
    from tankflex.service.logs import start_logging
    from tankflex_bridge.bridge import run_bridge

    if (url or spare_broker) and not worker:
        raise UserError("--url and --spare-broker are for a worker. Add --worker, or leave them out.")
    worker_options = WorkerOptions(url, [node_address(each) for each in spare_broker or ()]) if worker else None
    start_logging(log_json)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a stop during start-up also ends the broker
    with open_daemon(folder, SystemClock(), np.random.default_rng(), worker_options) as daemon:
        if not worker:  # workers may have copies of one folder, and a relay must have one bridge
            daemon.jobs["relays"] = partial(run_bridge, folder, SystemClock())
        asyncio.run(daemon.run())
    if as_json:
        print_json(vars(daemon.hub.counts))
