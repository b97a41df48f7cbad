"""A large fleet on one hub: the real daemon on one core, its broker and its database, on loopback. For Linux.

python tools/benchmarks/fleet.py --heaters 100000 --json
"""

import asyncio
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Annotated, Any

import aiomqtt
import httpx
import numpy as np
import typer

from tankflex.service.config.folder import read_running
from tankflex.service.config.settings import LOOPBACK
from tankflex.service.store.changes import Changes
from tankflex.service.store.database import open_database
from tankflex.service.tether import tethered
from tankflex.service.transport.broker import free_port
from tankflex_sim.gateways import Gateways

_RATE_ROUNDS, _RATE_MESSAGES = 5, 20_000
_TARGET_SHARES = (0.8, 1, 0.8, 1, 0.8, 1)  # of the power without control
_FLOOD = 200_000
_SPARE_S = 600  # beyond --seconds, before the run gives up


class Run:
    def __init__(self, devices: Gateways, http: httpx.AsyncClient, hub_pid: int, port: int) -> None:
        self.devices, self.http, self.hub_pid, self.port = devices, http, hub_pid, port
        self.count = len(devices.entries)
        self.arrivals_s: list[float] = []
        devices.on_command = lambda *_: self.arrivals_s.append(time.monotonic())

    async def metrics(self) -> dict[str, float]:
        lines = (await self.http.get("/metrics")).raise_for_status().text.splitlines()
        return {line.rpartition(" ")[0]: float(line.rpartition(" ")[2]) for line in lines if not line.startswith("#")}

    def hub_cpu_s(self) -> float:
        tasks = Path(f"/proc/{self.hub_pid}/task").glob("*/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9

    async def caught_up(self, within_s: float = 60) -> dict[str, float]:
        """Wait until the hub has seen what was sent so far. Reports that were lost show in the counts."""
        sent, end_s = self.devices.sent, time.monotonic() + within_s
        while True:
            await asyncio.sleep(0.25)
            found = await self.metrics()
            dropped = sum(count for name, count in found.items() if name.startswith("tankflex_dropped_messages_total"))
            if found["tankflex_reports_total"] + dropped >= sent or time.monotonic() > end_s:
                return found

    async def steady(self, seconds: float) -> dict[str, float]:
        """Under a limit, with every regular save."""
        limit = {"kind": "peak-limit", "limit_w": 0.7 * self.devices.power_w.sum()}
        (await self.http.put("/api/v1/programs/peak", json=limit)).raise_for_status()
        before, cpu_s, started_s = await self.metrics(), self.hub_cpu_s(), time.monotonic()
        await asyncio.sleep(seconds)
        share, after = (self.hub_cpu_s() - cpu_s) / (time.monotonic() - started_s), await self.metrics()
        steps, step_s, reports = (
            after[f"tankflex_{name}_total"] - before[f"tankflex_{name}_total"]
            for name in ("steps", "step_seconds", "reports")
        )
        (await self.http.delete("/api/v1/programs/peak")).raise_for_status()
        return {"core_share": share, "step_s": step_s / max(steps, 1), "reports_per_s": reports / seconds}

    async def targets(self) -> dict[str, float]:
        """From the start of the request to each command's arrival, for all commands of the step that follows it."""
        free_w, delays_s = float(self.devices.power_w.sum()), []
        for number, share in enumerate(_TARGET_SHARES):
            first, asked_s, target_w = len(self.arrivals_s), time.monotonic(), round(share * free_w) + number
            event = {"kind": "target", "power_w": target_w, "duration_s": 600}
            (await self.http.put("/api/v1/events/target", json=event)).raise_for_status()
            while (await self.http.get("/api/v1/fleet")).json()["target_w"] != target_w:  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            last = int((await self.metrics())["tankflex_commands_total"])
            while len(self.arrivals_s) < last:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            delays_s += [at_s - asked_s for at_s in self.arrivals_s[first:last]]
            await asyncio.sleep(1.5)
        (await self.http.delete("/api/v1/events/target")).raise_for_status()
        return {"commands_timed": len(delays_s), "command_p99_s": float(np.percentile(delays_s, 99))}

    async def rates(self) -> dict[str, float]:
        """Messages for each second of the subscriber's own CPU, the hub's steps and saves included."""
        self.devices.paused = True  # or their own reports would overtake those of a burst
        ours, theirs = multiprocessing.Pipe()
        bare = multiprocessing.get_context("spawn").Process(target=_bare, args=(self.port, theirs), daemon=True)
        bare.start()
        theirs.close()
        await asyncio.to_thread(ours.recv)
        # Few enough for each device that the hub reads every one.
        each_round, hub_s, bare_s = min(_RATE_MESSAGES, 5 * self.count), 0.0, 0.0
        taken = -(await self.caught_up())["tankflex_reports_total"]
        for number in range(_RATE_ROUNDS):
            reports = self.devices.reports((number * each_round + row) % self.count for row in range(each_round))
            ours.send(each_round)
            await self.devices.links[0].send((f"bare/v1/big/00/h{row}/report", payload) for row, payload in reports)
            bare_s += await asyncio.to_thread(ours.recv)
        for number in range(_RATE_ROUNDS):
            reports = self.devices.reports((number * each_round + row) % self.count for row in range(each_round))
            hub_s -= self.hub_cpu_s()
            await self.devices.publish(reports)
            found = await self.caught_up()
            hub_s += self.hub_cpu_s()
        ours.send(0)
        hub_per_s, bare_per_s = (taken + found["tankflex_reports_total"]) / hub_s, _RATE_ROUNDS * each_round / bare_s
        return {"hub_per_s": hub_per_s, "bare_per_s": bare_per_s, "rate_vs_bare": hub_per_s / bare_per_s}

    async def flood(self) -> dict[str, float]:
        """One device sends as fast as it can, while every other reports once."""
        cpu_s, started_s, pieces = self.hub_cpu_s(), time.monotonic(), 20
        for piece in range(pieces):
            await self.devices.publish(self.devices.reports([0]) * (_FLOOD // pieces))
            await self.devices.report(range(1 + piece, self.count, pieces))
        await self.caught_up()
        return {"flood_s": time.monotonic() - started_s, "flood_cpu_s": self.hub_cpu_s() - cpu_s}


def _bare(port: int, pipe: Connection) -> None:
    async def listen() -> None:
        async with aiomqtt.Client(LOOPBACK, port) as client:
            await client.subscribe("bare/#")
            pipe.send(0.0)
            while wanted := pipe.recv():
                started_s = time.process_time()
                async with asyncio.timeout(_SPARE_S):
                    for _ in range(wanted):
                        json.loads((await anext(client.messages)).payload)
                pipe.send(time.process_time() - started_s)

    asyncio.run(listen())


async def _drive(
    folder: Path, hub: "subprocess.Popen[bytes]", devices: Gateways, port: int, seconds: float, bursts: bool
) -> Any:
    while (running := read_running(folder)) is None:
        if hub.poll() is not None:
            sys.exit((folder / "log").read_text())
        await asyncio.sleep(0.1)
    headers = {"Authorization": f"Bearer {running.token}"}
    async with httpx.AsyncClient(base_url=running.url, headers=headers, trust_env=False, timeout=120) as http:
        while not (await http.get("/healthz")).is_success:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[1:] or os.sched_getaffinity(0))
        run, started_s, living = Run(devices, http, hub.pid, port), time.monotonic(), asyncio.create_task(devices.run())
        typer.echo("Every device connects at once", err=True)
        while (await http.get("/api/v1/fleet")).json()["online"] < run.count:  # noqa: ASYNC110
            await asyncio.sleep(0.25)
        figures = {"all_online_s": time.monotonic() - started_s}
        await asyncio.sleep(12)  # for a step, which finds the heaters that call
        phases = (
            ("Following new targets", run.targets),
            (f"Keeping a limit for {seconds:.0f} s", lambda: run.steady(seconds)),
            ("Taking bursts, beside a bare subscriber", run.rates),
        )
        for title, phase in phases if bursts else phases[:2]:
            typer.echo(title, err=True)
            figures |= await phase()
        devices.paused = True  # so that both counts are of the same reports
        found = await run.caught_up()
        figures |= {"reports_sent": devices.sent, "reports_taken": int(found["tankflex_reports_total"])}
        if bursts:
            typer.echo("One device floods", err=True)
            figures |= await run.flood()
        living.cancel()
        return figures


def main(
    heaters: Annotated[int, typer.Option(min=200, max=2_000_000)] = 10_000,
    seconds: Annotated[float, typer.Option(min=1, max=3600, help="Of steady control. 300 takes in every save.")] = 60,
    connections: Annotated[int, typer.Option(min=1, max=64, help="They stand for the devices.")] = 16,
    bursts: Annotated[bool, typer.Option(help="Also take bursts and a flood. They need an idle machine.")] = True,
    as_json: Annotated[bool, typer.Option("--json")] = False,
) -> None:
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="tankflex-fleet-") as name:
        folder, devices = Path(name), Gateways("big", heaters, [port], connections, seed=2)
        typer.echo(f"Enrolling {heaters:,} heaters, on {connections} connections", err=True)
        (folder / "tankflex.toml").write_text(
            f'version = 1\nfleet = "big"\n[broker]\nport = {port}\n[http]\nport = 0\n'
        )
        with open_database(folder, None) as database:
            Changes(database, "benchmark", time.time).put_heaters(devices.entries)
        with (folder / "log").open("wb") as log:
            command = tethered([sys.executable, "-m", "tankflex_cli", "hub", name])
            env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            hub = subprocess.Popen(command, stdout=log, stderr=log, env=env)
        try:
            os.sched_setaffinity(hub.pid, sorted(os.sched_getaffinity(0))[:1])  # its broker inherits this
            driving = asyncio.wait_for(
                _drive(folder, hub, devices, port, seconds, bursts), seconds + _SPARE_S + heaters / 1000
            )
            figures = {"heaters": heaters, "connections": connections} | asyncio.run(driving)
            hub.terminate()
            _, _, usage = os.wait4(hub.pid, 0)  # its peak takes in the last save
        finally:
            hub.kill()
    figures = {key: round(value, 3) for key, value in (figures | {"rss_mb": usage.ru_maxrss // 1024}).items()}
    print(json.dumps(figures) if as_json else "\n".join(f"{key:16}{value:>12,}" for key, value in figures.items()))


if __name__ == "__main__":
    typer.run(main)
