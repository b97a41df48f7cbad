"""A large fleet in real time: simulated tanks whose devices share a few connections to a real broker.

The devices keep to the wire protocol, and to the order and length of leases. They have none of the firmware's caps.
"""

import asyncio
import json
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from tankflex.service.config.settings import BrokerSettings, HeaterSettings
from tankflex.service.transport.link import Link
from tankflex_protocol import topics
from tankflex_protocol.messages import MAX_LEASE_S, REPORT_EVERY_S
from tankflex_sim.fleets import standard_fleet
from tankflex_sim.households import day_draws
from tankflex_sim.trial import MONDAY_S

MORNING_S = MONDAY_S + 7 * 3600
"""The time of day at which their draws begin."""

_HOMES_DRAWN = 2000  # homes repeat, and their tanks start apart
_MORNING_MIN = int(MORNING_S - MONDAY_S) // 60
_REPORT = (
    '{"boot":"%08x","uptime_ms":%d,"power_w":%d,"energy_wh":%d,"closed":%s,"available":true,"why":%s,"ack":%s,'
    '"alarms":[],"dropped":0,"operations":12,"away_s":0,"free_bytes":61440,"droop":null}'
)


def lease_end_ms(command: dict[str, Any]) -> int:
    """On the fleet's one clock, and 0 for a closing. A boot's token is the time at which it began."""
    return int(command["until_ms"] and command["until_ms"] + int(command["boot"], 16))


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
        """Since each one's boot."""
        self.reported_wh = [0] * count
        """Over all of its boots."""
        self.cold_l, self.opens = 0.0, 0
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
        self._booted_s, self._lived_ms = time.monotonic(), 0
        self._until_ms = np.zeros(count, dtype=np.int64)
        self._boots_ms = [0] * count
        self._earlier_wh = [0] * count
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
            while True:
                await asyncio.sleep(0.1)
                if self.paused:
                    self._lived_ms = self.uptime_ms // 1000 * 1000
                else:
                    await self.report_what_is_due()

    async def report_what_is_due(self, step_s: int = 1) -> None:
        self.live(now_ms := self.uptime_ms, step_s)
        due = (self._told != [self.held, self.power_w]).any(axis=0) | (self._due_ms <= now_ms)
        asked, self._asked = self._asked, set()
        self._due_ms[self._due_ms <= now_ms] += 1000 * REPORT_EVERY_S
        await self.report(asked.union(np.flatnonzero(due).tolist()))

    def live(self, until_ms: int, step_s: int = 1) -> None:
        """The tanks move on by whole steps, so that every run has the same draws."""
        for at_ms in range(self._lived_ms, until_ms - 1000 * step_s + 1, 1000 * step_s):
            drawn_l = np.resize(self._day_l[(_MORNING_MIN + at_ms // 60_000) % 1440] * step_s / 60, len(self._acks))
            energy_wh, cold_l = self._tanks.step(step_s, drawn_l, ~self.held)
            self.energy_wh += energy_wh
            self.cold_l += float(cold_l.sum())
            self._lived_ms = at_ms + 1000 * step_s

    def restart(self, rows: Iterable[int]) -> None:
        """Their relays close, and they forget their count of energy and whom they obeyed."""
        for row in rows:
            self._boots_ms[row], self._earlier_wh[row] = self.uptime_ms, self.reported_wh[row]
            self.energy_wh[row], self._until_ms[row], self._acks[row] = 0, 0, (-1, 0)
            self._asked.add(row)

    def reports(self, rows: Iterable[int]) -> list[tuple[int, bytes]]:
        now_ms, held, power_w, made = self.uptime_ms, self.held, self.power_w, []
        for row in rows:
            self._told[:, row] = held[row], power_w[row]
            count_wh, boot_ms = int(self.energy_wh[row]), self._boots_ms[row]
            self.reported_wh[row] = self._earlier_wh[row] + count_wh
            ack = "null" if self._acks[row][0] < 0 else "[{},{}]".format(*self._acks[row])
            relay = ("false", '"lease"') if held[row] else ("true", "null")
            made.append((row, (_REPORT % (boot_ms, now_ms - boot_ms, power_w[row], count_wh, *relay, ack)).encode()))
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
            order, end_ms = (command["epoch"], command["n"]), lease_end_ms(command)
            if int(command["boot"], 16) != self._boots_ms[row] or order <= self._acks[row]:
                return
            self.opens += bool(self._until_ms[row] <= self.uptime_ms < end_ms)
            self._acks[row], self._until_ms[row] = order, min(end_ms, self.uptime_ms + 1000 * MAX_LEASE_S)
            self.on_command(row, command["epoch"], end_ms)
        self._asked.add(row)

    def _arrive(self, topic: str, payload: bytes, retained: bool) -> None:
        self.take(topic, payload)

    def _greeter(self, number: int, connections: int) -> Callable[[], list[tuple[str, bytes]]]:
        def greet() -> list[tuple[str, bytes]]:
            """A device reports as soon as it has connected."""
            self._asked.update(row for row in range(len(self._acks)) if row % topics.PARTS % connections == number)
            return []

        return greet
