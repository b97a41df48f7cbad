"""A large fleet in real time: simulated tanks whose devices share a few connections to a real broker.

The devices keep to the wire protocol, and to the order and length of leases. They have none of the firmware's caps.
"""

import asyncio
import json
import time
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from tankflex.service.config.settings import BrokerSettings, HeaterSettings
from tankflex.service.transport.link import Link
from tankflex_protocol import topics
from tankflex_protocol.messages import MAX_LEASE_S, REPORT_EVERY_S
from tankflex_sim.fleets import standard_fleet
from tankflex_sim.households import day_draws

_HOMES_DRAWN = 2000  # homes repeat, and their tanks start apart
_MORNING_MIN = 7 * 60
_REPORT = (
    '{"boot":"5eed0001","uptime_ms":%d,"power_w":%d,"energy_wh":%d,"closed":%s,"available":true,"why":%s,"ack":%s,'
    '"alarms":[],"dropped":0,"operations":12,"away_s":0,"free_bytes":61440,"droop":null}'
)


class Gateways:
    """The standard fleet in its morning peak, spread evenly over the parts."""

    def __init__(self, fleet: str, count: int, ports: Sequence[int], connections: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        made = standard_fleet(count, rng)
        self.entries = [
            HeaterSettings.model_validate(vars(heater) | {"id": f"h{row}", "part": row % topics.PARTS})
            for row, heater in enumerate(made.heaters)
        ]
        self.prefixes = [topics.device_prefix(fleet, each.part, each.id) for each in self.entries]
        self.energy_wh = np.zeros(count)
        self.reported_wh = [0] * count
        self.sent = 0
        self.paused = False
        """While set, the tanks stand still and no device reports by itself."""
        self.on_command: Callable[[int, int, int], None] = lambda row, epoch, until_ms: None
        """Called with each command that a device obeys."""
        self._rows = {prefix: row for row, prefix in enumerate(self.prefixes)}
        self._tanks, self._day_l = made.tanks(), day_draws(made.residents[:_HOMES_DRAWN], rng)
        for minute in range(_MORNING_MIN - 120, _MORNING_MIN, 5):
            drawn_l = np.resize(self._day_l[minute : minute + 5].sum(axis=0), count)
            self._tanks.step(300, drawn_l, np.ones(count, dtype=bool))
        self._booted_s = time.monotonic()
        self._until_ms = np.zeros(count, dtype=np.int64)
        self._acks = [(-1, 0)] * count
        self._due_ms = rng.uniform(0, 1000 * REPORT_EVERY_S, count)
        self._told = np.zeros((2, count))  # the relay and the power, as last reported
        self._asked: set[int] = set()
        self.links = []
        for number in range(connections):
            parts = range(number, topics.PARTS, connections)
            leaves = topics.COMMAND, topics.POLL
            filters = [f"{topics.ROOT}/{fleet}/{part:02d}/+/{leaf}" for part in parts for leaf in leaves]
            first, *others = (ports[(number + turn) % len(ports)] for turn in range(len(ports)))
            broker = BrokerSettings(port=first)
            spares = [(broker.host, port) for port in others]
            self.links.append(Link(broker, filters, self._arrive, self._greeter(number, connections), spares=spares))

    @property
    def uptime_ms(self) -> int:
        return 1 + int(1000 * (time.monotonic() - self._booted_s))

    @property
    def held(self) -> np.ndarray:
        return self._until_ms > self.uptime_ms

    @property
    def power_w(self) -> np.ndarray:
        return np.asarray(self._tanks.element_w * (self._tanks.calling & ~self.held))

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for link in self.links:
                tasks.create_task(link.run())
            stepped_ms = self.uptime_ms
            while True:
                await asyncio.sleep(0.1)
                if self.paused:
                    stepped_ms = self.uptime_ms
                    continue
                if (step_s := ((now_ms := self.uptime_ms) - stepped_ms) / 1000) >= 1:
                    drawn_l = self._day_l[(_MORNING_MIN + now_ms // 60_000) % 1440] * step_s / 60
                    self.energy_wh += self._tanks.step(step_s, np.resize(drawn_l, len(self._acks)), ~self.held)[0]
                    stepped_ms = now_ms
                due = (self._told != [self.held, self.power_w]).any(axis=0) | (self._due_ms <= now_ms)
                asked, self._asked = self._asked, set()
                self._due_ms[self._due_ms <= now_ms] += 1000 * REPORT_EVERY_S
                await self.report(asked.union(np.flatnonzero(due).tolist()))

    def reports(self, rows: Iterable[int]) -> list[tuple[int, bytes]]:
        now_ms, held, power_w, made = self.uptime_ms, self.held, self.power_w, []
        for row in rows:
            self._told[:, row] = held[row], power_w[row]
            self.reported_wh[row] = int(self.energy_wh[row])
            ack = "null" if self._acks[row][0] < 0 else "[{},{}]".format(*self._acks[row])
            relay = ("false", '"lease"') if held[row] else ("true", "null")
            made.append((row, (_REPORT % (now_ms, power_w[row], self.reported_wh[row], *relay, ack)).encode()))
        return made

    async def report(self, rows: Iterable[int]) -> None:
        await self.publish(self.reports(rows))

    async def publish(self, reports: Iterable[tuple[int, bytes]]) -> None:
        batches: list[list[tuple[str, bytes]]] = [[] for _ in self.links]
        for row, payload in reports:
            batches[row % topics.PARTS % len(batches)].append((self.prefixes[row] + topics.REPORT, payload))
        for link, batch in zip(self.links, batches, strict=True):
            self.sent += len(batch) * link.up.is_set()
            await link.send(batch)

    def take(self, topic: str, payload: bytes) -> None:
        prefix, leaf = topics.split(topic)
        row = self._rows[prefix]
        if leaf == topics.COMMAND:
            command = json.loads(payload)
            if not self.is_newer((command["epoch"], command["n"]), self._acks[row]):
                return
            self._acks[row] = command["epoch"], command["n"]
            self._until_ms[row] = min(command["until_ms"], self.uptime_ms + 1000 * MAX_LEASE_S)
            self.on_command(row, command["epoch"], command["until_ms"])
        self._asked.add(row)

    def is_newer(self, order: tuple[int, int], last: tuple[int, int]) -> bool:
        return order > last

    def _arrive(self, topic: str, payload: bytes, retained: bool) -> None:
        self.take(topic, payload)

    def _greeter(self, number: int, connections: int) -> Callable[[], list[tuple[str, bytes]]]:
        def greet() -> list[tuple[str, bytes]]:
            """A device reports as soon as it has connected."""
            self._asked.update(row for row in range(len(self._acks)) if row % topics.PARTS % connections == number)
            return []

        return greet
