"""A whole hub in the test's own loop, on a real broker, with a clock that the test moves and devices that obey."""

import asyncio
import contextlib
import ipaddress
import json
import time
from datetime import UTC, datetime, timedelta

import httpx
import numpy as np
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tankflex.service.config.settings import LOOPBACK, BrokerSettings
from tankflex.service.config.settings_file import read_settings
from tankflex.service.daemon import open_daemon
from tankflex.service.programs.peak_limit import PeakLimit
from tankflex.service.store.changes import Changes
from tankflex.service.store.database import open_database
from tankflex.service.transport.link import Link

WITHIN_S = 120
_KEEPALIVE_S = 600  # a loop that a busy machine stalls must not lose its links, and the messages that a tick waits for
MONDAY_NOON_S = datetime(2026, 1, 5, 12, tzinfo=UTC).timestamp()
# A large, hot tank for one person can wait for hours.
PATIENT = {"volume_l": 455, "power_w": 4500, "low_c": 60, "high_c": 65, "residents": 1}


def iso(unix_s):
    return datetime.fromtimestamp(unix_s, UTC).isoformat()


def hold_all(folder):
    """Give the folder's hub a limit of 0 W, before it starts."""
    with open_database(folder, read_settings(folder).store.url) as database:
        Changes(database, "test", time.time).put_program("none", PeakLimit(kind="peak-limit", limit_w=0))


def write_certificate(folder, name):
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        subject, subject, key.public_key(), 1, now - timedelta(hours=1), now + timedelta(hours=1)
    )
    builder = builder.add_extension(
        x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(LOOPBACK))]), False
    )
    pem = serialization.Encoding.PEM
    (folder / f"{name}.pem").write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return str(folder / f"{name}.pem"), str(folder / f"{name}.key")


async def until(condition, within_s=WITHIN_S):
    async with asyncio.timeout(within_s):
        while not (found := await result if asyncio.iscoroutine(result := condition()) else result):  # noqa: ASYNC110
            await asyncio.sleep(0.005)
    return found


class HandClock:
    """The hub steps once for each `tick`."""

    def __init__(self, unix_s=MONDAY_NOON_S):
        self.now_s, self.offset_s, self.ticks = 1000.0, unix_s - 1000, asyncio.Queue()

    def unix_s(self):
        return self.now_s + self.offset_s

    def steady_s(self):
        return self.now_s

    async def sleep(self, seconds):
        await self.ticks.get()


class Device:
    """Always calls for heat, unless told otherwise."""

    def __init__(self):
        self.boot, self.load_w, self.energy_wh, self.until_ms, self.away_until_ms = "b", 4500, 0, 0, 0
        self.ack, self.more, self.messages = None, {}, []

    def is_held(self, uptime_ms):
        return uptime_ms < self.until_ms

    def take(self, leaf, fields):
        self.messages.append((leaf, fields))
        if leaf == "command":
            self.until_ms, self.ack = fields["until_ms"], [fields["epoch"], fields["n"]]
        elif leaf == "request" and fields["op"] == "away":
            self.away_until_ms = fields["until_ms"]

    def report(self, uptime_ms):
        held = self.is_held(uptime_ms)
        fields = {"boot": self.boot, "uptime_ms": uptime_ms, "energy_wh": int(self.energy_wh), "ack": self.ack}
        fields |= {"power_w": 0 if held else self.load_w, "closed": not held, "why": "lease" if held else None}
        return json.dumps(
            fields | {"available": True, "away_s": max(self.away_until_ms - uptime_ms, 0) // 1000} | self.more
        )


class Site:
    """A folder, its clock and its devices, which outlast each run of the hub."""

    def __init__(self, folder, broker):
        self.folder, self.broker, self.clock, self.devices = folder, broker, HandClock(), {}
        self.configure()

    def configure(self, more="", http=""):
        broker = f"[broker]\nembedded = false\nport = {self.broker.port}\n"
        text = f'version = 1\nfleet = "f"\n{more}\n{broker}[http]\nport = 0\n{http}'
        (self.folder / "tankflex.toml").write_text(text)

    @contextlib.asynccontextmanager
    async def running(self):
        filters = [f"tankflex/v1/f/00/+/{leaf}" for leaf in ("command", "request", "droop", "echo")]
        self.link = Link(BrokerSettings(port=self.broker.port), filters, self._take, keepalive_s=_KEEPALIVE_S)
        self._echoes = 0
        with open_daemon(self.folder, self.clock, np.random.default_rng(0)) as self.daemon:
            self.daemon.link._keepalive_s = _KEEPALIVE_S
            self.hub, headers = self.daemon.hub, {"Authorization": f"Bearer {self.daemon.running.token}"}
            linking, serving = asyncio.create_task(self.link.run()), asyncio.create_task(self.daemon.run())
            url = self.daemon.running.url + "/api/v1"
            try:
                async with httpx.AsyncClient(
                    base_url=url, headers=headers, trust_env=False, timeout=WITHIN_S
                ) as self.http:
                    await until(lambda: self.link.up.is_set() and self.daemon.link.up.is_set())
                    yield self
            finally:
                self.daemon.stop()
                linking.cancel()
                await serving
                await asyncio.gather(linking, return_exceptions=True)

    async def call(self, method, path, body=None, **query):
        answer = await self.http.request(method, path, json=body, params=query or None)
        assert answer.is_success, answer.text
        return answer.json() if answer.content else None

    async def get(self, path, **query):
        return await self.call("GET", path, **query)

    async def add(self, *ids, **fields):
        for heater_id in ids:
            await self.call("POST", "/heaters", {"id": heater_id, **PATIENT, **fields})
            self.devices[heater_id] = Device()

    async def program(self, program_id, kind, **fields):
        return await self.call("PUT", f"/programs/{program_id}", {"kind": kind, **fields})

    async def publish(self, topic, payload):
        await self.link.send([(f"tankflex/v1/f/{topic}", payload.encode())])

    @property
    def uptime_ms(self):
        return int(self.clock.now_s * 1000)

    @property
    def held(self):
        return {heater_id for heater_id, device in self.devices.items() if device.is_held(self.uptime_ms)}

    async def tick(self, steps=1, step_s=60):
        """Time passes, the devices report, the hub steps, and they take its commands and report again."""
        await until(
            lambda: not self.daemon._step_requested.is_set()
        )  # or the step that a change asks for falls anywhere
        for _ in range(steps):
            for device in self.devices.values():
                device.energy_wh += device.load_w * step_s / 3600 * (not device.is_held(self.uptime_ms))
            self.clock.now_s += step_s
            await self._report()
            self.clock.ticks.put_nowait(None)
            await until(self.clock.ticks.empty)
            echoes = self._echoes
            await self.daemon.link.send([("tankflex/v1/f/00/x/echo", b"{}")])  # it arrives behind the commands
            await until(lambda: self._echoes > echoes)  # noqa: B023
            await self._report()

    async def _report(self):
        counts = self.hub.counts
        wanted = counts.reports + counts.dropped.total() + len(self.devices)
        reports = {key: device.report(self.uptime_ms).encode() for key, device in self.devices.items()}
        await self.link.send((f"tankflex/v1/f/00/{key}/report", report) for key, report in reports.items())
        await until(lambda: counts.reports + counts.dropped.total() >= wanted)

    def _take(self, topic, payload, retained):
        heater_id, leaf = topic.split("/")[-2:]
        self._echoes += leaf == "echo"
        if heater_id in self.devices:
            self.devices[heater_id].take(leaf, json.loads(payload))
