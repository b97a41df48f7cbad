"""What a very large fleet costs one hub: the real daemon, broker and SQLite, on a clock that waits for the work.

python tools/benchmarks/fleet_lockstep.py --heaters 1000000

The hub's CPU time for each second of that clock is the share of a core that it needs. So this runs on a machine that
could not carry the fleet and its simulation in real time. It says nothing of delays; fleet.py does.
"""

import asyncio
import json
import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import typer

from tankflex.service.daemon import Daemon, open_daemon
from tankflex.service.programs.peak_limit import PeakLimit
from tankflex.service.store.changes import Changes
from tankflex.service.store.database import open_database
from tankflex.service.transport.broker import free_port
from tankflex_sim.gateways import MORNING_S, Gateways

STEP_S = 10
_KEEPALIVE_S = 3600  # of real time
_STALLED_AFTER_S = 900


class _Clock:
    def __init__(self) -> None:
        self.now_s = 1.0
        self.ticks: asyncio.Queue[None] = asyncio.Queue()
        self.waiting = False

    def unix_s(self) -> float:
        return MORNING_S - 200 + self.now_s  # so that a quarter-hour ends, and is saved

    def steady_s(self) -> float:
        return self.now_s

    async def sleep(self, seconds: float) -> None:
        self.waiting = True
        await self.ticks.get()


class _Devices(Gateways):
    now_ms = 1000

    @property
    def uptime_ms(self) -> int:
        return self.now_ms


async def _until(condition: Callable[[], bool]) -> None:
    async with asyncio.timeout(_STALLED_AFTER_S):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.05)


def _live(folder: Path, heaters: int, port: int, pipe: Connection) -> None:
    """The devices' process. For each time that it is sent, it answers with the count of all reports so far."""

    async def follow() -> None:
        await asyncio.to_thread(pipe.recv)
        for link in devices.links:
            link._keepalive_s = _KEEPALIVE_S
        linking = [asyncio.create_task(link.run()) for link in devices.links]
        await _until(lambda: all(link.up.is_set() for link in devices.links))
        while now_s := await asyncio.to_thread(pipe.recv):
            devices.now_ms = int(1000 * now_s)
            await devices.report_what_is_due(STEP_S)
            pipe.send(devices.sent)
        for task in linking:
            task.cancel()

    devices = _Devices("big", heaters, [port], 16, seed=2)
    with open_database(folder, None) as database:
        changes = Changes(database, "benchmark", time.time)
        changes.put_heaters(devices.entries)
        changes.put_program("peak", PeakLimit(kind="peak-limit", limit_w=0.7 * devices.power_w.sum()))
    pipe.send(None)
    asyncio.run(follow())


async def _drive(daemon: Daemon, clock: _Clock, pipe: Connection, seconds: int) -> dict[str, float]:
    async def step() -> int:
        clock.now_s += STEP_S
        pipe.send(clock.now_s)
        sent: int = await asyncio.to_thread(pipe.recv)
        await _until(lambda: counts.reports + counts.dropped.total() >= sent)
        clock.waiting = False
        clock.ticks.put_nowait(None)
        await _until(lambda: clock.waiting)
        await daemon.store._save(everything=False)
        typer.echo(f"{clock.now_s:.0f} s: {sent:,} reports, {time.process_time():.0f} s of CPU", err=True)
        return sent

    daemon.link._keepalive_s, counts = _KEEPALIVE_S, daemon.hub.counts
    running = asyncio.create_task(daemon.run())
    await daemon.link.up.wait()
    pipe.send(None)
    started_s = time.process_time()
    await step()  # every device reports at once
    burst_s, first = time.process_time() - started_s, await step()
    started_s, commands = time.process_time(), counts.commands
    for _ in range(seconds // STEP_S):
        sent = await step()
    figures = {"core_share": (time.process_time() - started_s) / seconds, "first_burst_cpu_s": burst_s}
    figures |= {"reports_per_s": (sent - first) / seconds, "commands_per_s": (counts.commands - commands) / seconds}
    figures |= {"reports_sent": sent, "reports_taken": counts.reports, "controller_errors": counts.controller_errors}
    pipe.send(0)
    daemon.stop()
    await running
    return figures


def main(heaters: int = 100_000, seconds: int = typer.Option(300, help="300 takes in every save.")) -> None:
    port, clock, (ours, theirs) = free_port(), _Clock(), multiprocessing.Pipe()
    with tempfile.TemporaryDirectory(prefix="tankflex-fleet-") as name:
        (Path(name) / "tankflex.toml").write_text(f'version = 1\nfleet = "big"\n[broker]\nport = {port}\n')
        arguments = Path(name), heaters, port, theirs
        multiprocessing.get_context("spawn").Process(target=_live, args=arguments, daemon=True).start()
        theirs.close()
        ours.recv()
        with open_daemon(Path(name), clock, np.random.default_rng(0)) as daemon:
            figures = {"heaters": heaters, "start_cpu_s": time.process_time()}
            figures |= asyncio.run(_drive(daemon, clock, ours, seconds))
    figures |= {"rss_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, "load": os.getloadavg()[1]}
    print(json.dumps({key: round(value, 3) for key, value in figures.items()}))


if __name__ == "__main__":
    typer.run(main)
