"""What each heater costs PostgreSQL, and what each device's connection costs a NATS cluster, on loopback. For Linux.

python tools/benchmarks/servers.py
"""

import asyncio
import json
import os
import resource
import ssl
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import aiomqtt
import numpy as np
import sqlalchemy as sa
import typer

from tankflex import Controller
from tankflex.service.config.settings import LOOPBACK, BrokerSettings
from tankflex.service.live.accounts import HeaterQuarter
from tankflex.service.live.learned import Learned
from tankflex.service.live.meters import Meter
from tankflex.service.store import history, lookups, state
from tankflex.service.transport.authority import new_keys
from tankflex.service.transport.link import Link
from tankflex_protocol import topics
from tankflex_sim.cluster.local import FLEET, Cluster, local_cluster
from tankflex_sim.cluster.servers import START_WITHIN_S
from tankflex_sim.gateways import MORNING_S, Gateways

_ROUNDS = 4
_LOGINS_AT_ONCE = 20
_IDLE_S = 20
_WITHIN_S = 900


def cpu_s(pids: Iterable[int]) -> float:
    """With their children, living or ended."""
    ticks, waiting = 0, list(pids)
    while waiting:
        with suppress(FileNotFoundError, ProcessLookupError):
            folder = Path("/proc", str(pid := waiting.pop()))
            ticks += sum(map(int, (folder / "stat").read_text().rpartition(")")[2].split()[11:15]))
            waiting += map(int, (folder / f"task/{pid}/children").read_text().split())
    return ticks / os.sysconf("SC_CLK_TCK")


def resident_bytes(pids: Iterable[int]) -> int:
    return sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in pids) * resource.getpagesize()


def database_costs(cluster: Cluster, heaters: int) -> dict[str, float]:
    """The hub's own three kinds of save. Figures are for one heater and one save."""
    database, rng = cluster.database, np.random.default_rng(2)
    cluster.changes.put_heaters(Gateways(FLEET, heaters, (), connections=0, seed=2).entries)
    records = lookups.read_heaters(database)
    keys, parts = np.array([(each.key, each.part) for each in records]).T
    new = Learned.copy_of(Controller([each.nameplate() for each in records]), keys)
    # What has been learned cannot be compressed as a prior can.
    noisy = {name: rng.random(rows.shape).astype(rows.dtype) for name, rows in new.own.items()}
    groups = {"main": (replace(new, own=noisy), parts)}

    def ask(query: str) -> float:
        with database.reading() as connection:
            return float(connection.execute(sa.text(query)).scalar_one())

    def totals(number: int) -> None:
        state.save_meters(database, [Meter(key, "5eed0001", 75.0 * number, 75.0 * number) for key in keys.tolist()])

    def readings(number: int) -> None:
        rows = np.column_stack([keys, rng.integers(0, 900, (heaters, 5))]).astype(np.int32)
        history.save_readings(database, HeaterQuarter(MORNING_S + 900 * number, number, rows))

    def learned(number: int) -> None:
        for part in range(topics.PARTS):
            state.save_learned(database, part, groups, number)

    figures: dict[str, float] = {}
    logged = "SELECT pg_current_wal_lsn() - '0/0'"
    saves: tuple[Callable[[int], None], ...] = totals, readings, learned
    for save in saves:
        typer.echo(f"Saving {save.__name__} of {heaters:,} heaters", err=True)
        save(0)
        before = np.array([cpu_s([cluster.postgres.pid]), time.process_time(), ask(logged)])
        for number in range(1, _ROUNDS + 1):
            save(number)
        with database.autocommitting() as connection:
            connection.exec_driver_sql("VACUUM")  # which the server would get round to
        used = np.array([cpu_s([cluster.postgres.pid]), time.process_time(), ask(logged)]) - before
        names = (f"{save.__name__}_{name}" for name in ("server_us", "hub_us", "log_bytes"))
        figures |= dict(zip(names, (used * [1e6, 1e6, 1] / _ROUNDS / heaters).tolist(), strict=True))
    return figures | {"reading_bytes": ask("SELECT pg_total_relation_size('readings')") / (_ROUNDS + 1) / heaters}


async def broker_costs(cluster: Cluster, count: int, folder: Path) -> dict[str, float]:
    """Each device logs in over TLS as the firmware does. Figures are for one device, summed over the three nodes."""
    keys, devices, heard = new_keys(), Gateways(FLEET, count, (), connections=0, seed=2), [0]
    (pem := folder / "broker.pem").write_text(keys.broker_pem())
    context = ssl.create_default_context(cadata=keys.authority)
    context.check_hostname = False
    for node in cluster.nodes:
        config = json.loads((path := node.folder / "nats.conf").read_text())
        config["mqtt"]["tls"] = {"cert_file": str(pem), "key_file": str(pem), "timeout": 60}
        path.write_text(json.dumps(config))
        node.start()
    pids, turns = [node.pid for node in cluster.nodes], asyncio.Semaphore(_LOGINS_AT_ONCE)

    async def log_in(stack: AsyncExitStack, row: int) -> aiomqtt.Client:
        prefix, port = devices.prefixes[row], cluster.mqtt_ports[row % len(cluster.mqtt_ports)]
        will = aiomqtt.Will(prefix + topics.STATUS, b"offline", retain=True)
        client = aiomqtt.Client(LOOPBACK, port, identifier=f"h{row}", will=will, tls_context=context, timeout=120)
        async with turns:
            await stack.enter_async_context(client)
            await client.subscribe([(prefix + leaf, 0) for leaf in topics.TO_DEVICE])
            await client.publish(prefix + topics.STATUS, b"online", retain=True)
            await client.publish(prefix + topics.INFO, bytes(100), retain=True)
        return client

    async def until_heard(wanted: int) -> None:
        while heard[0] < wanted:  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    async def idle_share() -> float:
        before_s = cpu_s(pids)
        await asyncio.sleep(_IDLE_S)
        return (cpu_s(pids) - before_s) / _IDLE_S

    def hear(*_: object) -> None:
        heard[0] += 1

    filters = [topics.fleet_filter(FLEET, leaf) for leaf in (topics.REPORT, topics.STATUS)]
    hub = Link(BrokerSettings(port=cluster.mqtt_ports[0]), filters, hear, tls_context=lambda: context)
    async with AsyncExitStack() as stack:
        stack.callback(asyncio.create_task(hub.run()).cancel)
        await asyncio.wait_for(hub.up.wait(), START_WITHIN_S)
        empty_share, empty_bytes, before_s = await idle_share(), resident_bytes(pids), cpu_s(pids)
        typer.echo(f"Logging {count:,} devices in", err=True)
        clients = await asyncio.gather(*(log_in(stack, row) for row in range(count)))
        await until_heard(count)
        figures = {"login_ms": (cpu_s(pids) - before_s) / count * 1e3}
        figures["idle_us_per_s"] = max(await idle_share() - empty_share, 0) / count * 1e6
        typer.echo("Reporting", err=True)
        before_s, wanted = cpu_s(pids), heard[0] + _ROUNDS * count
        for _ in range(_ROUNDS):
            for row, payload in devices.reports(range(count)):
                await clients[row].publish(devices.prefixes[row] + topics.REPORT, payload)
        await until_heard(wanted)
        figures["report_us"] = (cpu_s(pids) - before_s) / _ROUNDS / count * 1e6
        return figures | {"connection_kb": (resident_bytes(pids) - empty_bytes) / count / 1000}


def main(
    heaters: Annotated[int, typer.Option(min=1000, max=200_000, help="In the database.")] = 30_000,
    connections: Annotated[int, typer.Option(min=100, max=10_000, help="To the broker.")] = 3000,
) -> None:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if most_files < connections + 200:
        sys.exit(f"This user may open only {most_files} files. Ask for fewer connections.")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with local_cluster(workers=0) as cluster, tempfile.TemporaryDirectory(prefix="tankflex-") as folder:
        figures = database_costs(cluster, heaters)
        figures |= asyncio.run(asyncio.wait_for(broker_costs(cluster, connections, Path(folder)), _WITHIN_S))
    print(json.dumps({name: round(value, 1) for name, value in figures.items()}))


if __name__ == "__main__":
    typer.run(main)
