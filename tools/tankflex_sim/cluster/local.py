"""Three NATS nodes, PostgreSQL and some workers, in a folder that is thrown away afterwards."""

import asyncio
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import sqlalchemy as sa

from tankflex.errors import UserError
from tankflex.service.config.records import NewToken
from tankflex.service.config.settings import LOOPBACK, HeaterSettings
from tankflex.service.store.changes import Changes
from tankflex.service.store.database import Database
from tankflex.service.transport.broker import free_port
from tankflex_sim.cluster.servers import START_WITHIN_S, Child, Postgres, nats_node

FLEET = "local"
NODES = 3
# Workers keep the database's time. With this in front of the real function, a run can set it.
_SETTABLE_CLOCK = """
CREATE TABLE IF NOT EXISTS clock_offset AS SELECT interval '0' AS by;
CREATE OR REPLACE FUNCTION public.clock_timestamp() RETURNS timestamptz LANGUAGE sql
    AS 'SELECT pg_catalog.clock_timestamp() + by FROM clock_offset';
ALTER ROLE tankflex SET search_path = public, pg_catalog
"""


class Cluster:
    def __init__(self, folder: Path, postgres: Postgres, workers: int, more_settings: str) -> None:
        ports: set[int] = set()
        while len(ports) < 2 * NODES + workers:
            ports |= {free_port()} - {postgres.port}
        self.mqtt_ports, routes = [ports.pop() for _ in range(NODES)], [ports.pop() for _ in range(NODES)]
        self.urls = [f"http://{LOOPBACK}:{port}" for port in ports]
        self.postgres, self.store_url = postgres, postgres.new_database()
        self.database = Database(self.store_url)
        self.database.migrate()
        self.changes = Changes(self.database, "cluster", time.time)
        self.token = self.changes.create_token(NewToken(name="first operator", role="operator"))[1]
        self.nodes = [
            nats_node(folder / f"nats-{number + 1}", self.mqtt_ports[number], routes[number], routes)
            for number in range(NODES)
        ]
        self._http_ports, self._more_settings = list(ports), more_settings
        self.workers = [Child(folder / f"worker-{number + 1}", []) for number in range(workers)]
        for number, worker in enumerate(self.workers):
            spares = [f"--spare-broker={each}" for each in self.configure(number, self.mqtt_ports, postgres.port)]
            worker.command = [sys.executable, "-m", "tankflex_cli", "hub", str(worker.folder), "--worker", *spares]

    def configure(self, number: int, mqtt_ports: Sequence[int], database_port: int) -> list[str]:
        """Write a worker's settings. Returns its spare nodes."""
        path, port = self.workers[number].folder / "tankflex.toml", mqtt_ports[number % NODES]
        url = self.store_url.replace(f":{self.postgres.port}/", f":{database_port}/")
        path.touch(0o600)
        path.write_text(
            f'version = 1\nfleet = "{FLEET}"\n[broker]\nembedded = false\nport = {port}\n'
            f'[http]\nport = {self._http_ports[number]}\n[store]\nurl = "{url}"\n{self._more_settings}'
        )
        return [f"{LOOPBACK}:{other}" for other in mqtt_ports if other != port]

    def set_clock(self, unix_s: float) -> None:
        """It runs on from there. Call this first before any worker has started."""
        with self.database.writing() as connection:
            connection.exec_driver_sql(_SETTABLE_CLOCK)
            offset = "UPDATE clock_offset SET by = to_timestamp(:unix_s) - pg_catalog.clock_timestamp()"
            connection.execute(sa.text(offset), {"unix_s": unix_s})

    def client(self, timeout_s: float = 30) -> httpx.AsyncClient:
        return httpx.AsyncClient(headers={"Authorization": f"Bearer {self.token}"}, trust_env=False, timeout=timeout_s)

    async def start(self, heaters: Sequence[HeaterSettings] = ()) -> None:
        """Return when every worker is healthy."""
        if heaters:
            self.changes.put_heaters(heaters)
        for child in (*self.nodes, *self.workers):
            child.start()
        for number in range(len(self.workers)):
            await self.until_up(number, healthy=True)

    async def until_up(self, number: int, healthy: bool = False) -> None:
        """To be healthy, a worker of a new cluster needs every node."""
        deadline, worker = time.monotonic() + START_WITHIN_S, self.workers[number]
        needed = [*self.nodes, worker] if healthy else [worker]
        async with self.client() as http:
            while all(each.running for each in needed) and time.monotonic() < deadline:
                with suppress(httpx.HTTPError):
                    if (await http.get(self.urls[number] + "/healthz")).is_success or not healthy:
                        return
                await asyncio.sleep(0.2)
        failed = next((each for each in needed if not each.running), worker)
        last_words = (failed.folder / "log").read_text(errors="replace").strip().rpartition("\n")[2]
        raise UserError(f"{failed.folder.name} did not start: {last_words}")


@contextmanager
def local_cluster(workers: int = 2, more_settings: str = "") -> Iterator[Cluster]:
    """Only PostgreSQL runs until `start`. `more_settings` go at the end of each worker's, under [store]."""
    with ExitStack() as stack:
        folder, data = (Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tankflex-"))) for _ in range(2))
        postgres = Postgres(data)
        stack.callback(postgres.kill)
        postgres.start()
        cluster = Cluster(folder, postgres, workers, more_settings)
        stops: list[Callable[[], None]] = [each.kill for each in (*cluster.nodes, *cluster.workers)]
        for stop in (cluster.database.close, *stops):
            stack.callback(stop)
        yield cluster
