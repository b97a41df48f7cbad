"""Devices that write down what they are told, behind a network that can be made to misbehave."""

import asyncio
import json
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from tankflex_protocol import topics
from tankflex_sim.cluster.history import Command, History
from tankflex_sim.cluster.local import FLEET
from tankflex_sim.gateways import Gateways, lease_end_ms

_DROPPED, _REPEATED, _DELAYED, _LONGEST_DELAY_S = 0.2, 0.2, 0.4, 3
_PROBES = topics.PARTS
_RESTING_S = 130  # a hub opens no relay for two minutes after it has seen it close


class Witnesses(Gateways):
    """The first heater of each part is a probe. It uses no power, and keeps taking a lease that nobody gave it.

    It has opted out, so a worker that controls the part ends that lease at its next step.
    """

    def __init__(self, count: int, ports: Sequence[int], seed: int, history: History) -> None:
        super().__init__(FLEET, count, ports, connections=len(ports), seed=seed)
        # So that comfort forbids few holds, and a missed target is the cluster's fault.
        self.entries = [each.model_copy(update={"residents": 1}) for each in self.entries]
        self.misbehaving = False
        self.on_command = self._obeyed
        self._history = history
        self._rng = np.random.default_rng(seed)
        self._armed_s: dict[int, float] = {}
        self._held_s = np.full(count, -np.inf)
        self._late: list[tuple[int, bytes]] = []

    @property
    def now_s(self) -> float:
        return self.uptime_ms / 1000

    @property
    def free_w(self) -> float:
        return float((self._tanks.element_w * self._tanks.calling)[_PROBES:].sum())

    @property
    def resting_w(self) -> float:
        """The power of the heaters that were held until a moment ago."""
        return float(self.power_w @ (self.now_s - self._held_s < _RESTING_S))

    @property
    def power_w(self) -> np.ndarray:
        return np.where(np.arange(len(self.entries)) >= _PROBES, super().power_w, 0.0)

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(0.25)
            late, self._late = self._late, []
            await super().publish(late)
            self._held_s[self.held] = self.now_s
            self._history.powers_w.append((self.now_s, float(self.power_w.sum())))
            for row in (rows := range(len(self._history.powers_w) % 4, _PROBES, 4)):
                self._armed_s.setdefault(row, self.now_s)
                self._until_ms[row] = self.uptime_ms + 60_000
            await self.report(rows)

    def reports(self, rows: Iterable[int]) -> list[tuple[int, bytes]]:
        self.energy_wh[:_PROBES] = 0
        return super().reports(rows)

    async def publish(self, reports: Iterable[tuple[int, bytes]]) -> None:
        if not self.misbehaving:
            await super().publish(reports)
            return
        for report in reports:
            self._mishandle(partial(self._send_late, report))

    def _arrive(self, topic: str, payload: bytes, retained: bool) -> None:
        prefix, leaf = topics.split(topic)
        if leaf == topics.COMMAND:
            fields = json.loads(payload)
            command = Command(self.now_s, self._rows[prefix], fields["epoch"], lease_end_ms(fields) / 1000)
            self._history.arrived.append(command)
        if self.misbehaving:
            self._mishandle(partial(self.take, topic, payload))
        else:
            self.take(topic, payload)

    def _send_late(self, report: tuple[int, bytes]) -> None:
        self._late.append(report)

    def _mishandle(self, deliver: Callable[[], None]) -> None:
        rng = self._rng
        for _ in range(0 if rng.random() < _DROPPED else 1 + (rng.random() < _REPEATED)):
            delay_s = rng.uniform(0, _LONGEST_DELAY_S) if rng.random() < _DELAYED else 0
            asyncio.get_running_loop().call_later(delay_s, deliver)

    def _obeyed(self, row: int, epoch: int, until_ms: int) -> None:
        self._history.obeyed.append(Command(self.now_s, row, epoch, until_ms / 1000))
        if not until_ms and row in self._armed_s:
            self._history.probes.append((row, self._armed_s.pop(row), self.now_s))
