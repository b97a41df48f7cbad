"""The device under test, as the rig sees it: by its messages alone."""

import asyncio
import contextlib
import secrets
from collections.abc import Awaitable, Callable
from typing import Any

from tankflex_protocol import messages, requests, topics
from tankflex_protocol.messages import Command, Report
from tankflex_rig.network import Network
from tankflex_rig.world import World

ASK_AGAIN_AFTER_S = 30
MOST_TRIES = 3
_BROKER_S = 0.02  # of real time, in which messages can move while a virtual clock stands still


class Device:
    report: Report

    def __init__(self, network: Network, world: World, device_id: str) -> None:
        self.reports = 0
        self.boots = 0
        self.heard_s = 0.0
        self.listeners: list[Callable[[Report], None]] = []
        self._network = network
        self._world = world
        self._prefix = network.prefix(device_id)
        network.listeners[self._prefix + topics.REPORT] = self._take
        self._replies: dict[str, dict[str, Any]] = {}
        network.listeners[self._prefix + topics.REPLY] = self._take_reply

    async def poll(self) -> None:
        await self._world.deliver(self._network.send(self._prefix + topics.POLL, b""))

    async def hold(self, seconds: float) -> None:
        """Ask for a lease, as a hub would. 0 closes the relay."""
        report = self.report
        until_ms = report.uptime_ms + round(1000 * (self._world.now_s() - self.heard_s + seconds)) if seconds else 0
        epoch, n = report.ack or (0, 0)
        command = messages.encode_command(Command(report.boot, epoch, n + 1, until_ms))
        await self._world.deliver(self._network.send(self._prefix + topics.COMMAND, command))

    async def ask(self, op: str, wait: Callable[[float], Awaitable[None]]) -> dict[str, Any]:
        """The reply to a request, or no fields if the device refuses or stays silent. `wait` lets time pass."""
        request_id = secrets.token_hex(4)
        for second in range(MOST_TRIES * ASK_AGAIN_AFTER_S):
            if second % ASK_AGAIN_AFTER_S == 0:
                request = requests.encode_request(request_id, op, self.report.boot, {})
                await self._network.send(self._prefix + topics.REQUEST, request)
            await asyncio.sleep(_BROKER_S)
            if reply := self._replies.pop(request_id, None):
                return {} if reply.get("error") else reply
            await wait(1)
        return {}

    def _take_reply(self, payload: bytes) -> None:
        with contextlib.suppress(messages.MessageError):
            reply = messages.decode(payload, messages.MAX_REQUEST_BYTES)
            self._replies = {str(reply.get("id")): reply}

    def _take(self, payload: bytes) -> None:
        with contextlib.suppress(messages.MessageError):
            report = messages.decode_report(payload)
            self.boots += not self.reports or report.boot != self.report.boot
            self.report, self.heard_s = report, self._world.now_s()
            self.reports += 1
            for listener in self.listeners:
                listener(report)
