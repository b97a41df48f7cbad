"""What all the fakes share: a contact with a timer, a heater behind it, a meter, and a server that can misbehave."""

import asyncio
import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

from aiohttp import web

from tankflex.service.config.settings import LOOPBACK
from tankflex.service.transport.mqtt import Connection

Fault = Literal["cut", "hang", "rubbish", "flood"]


class FakeRelay(ABC):
    """Time passes for it only by `now_s`. Call `advance` before looking at it, or changing its load."""

    def __init__(self, now_s: Callable[[], float], password: str = "", meter_every_s: float = 0) -> None:
        self.password = password
        self.serial = secrets.token_hex(6)
        self.fault: Fault | None = None
        self.load_w = 3000.0
        """What the heater draws if it can run."""
        self.output = True
        self.heats_when = True
        """False behind a normally closed contactor."""
        self.is_welded = False
        self.renews = self.has_timer = True
        self.meter_every_s = meter_every_s
        self.operations = self.requests = 0
        self.true_wh = self.counter_wh = self.shown_w = self.shown_wh = 0.0
        self.port = 0
        self._now_s = now_s
        self._at_s = self._booted_s = now_s()
        self._booted_s -= 86_400
        self._metered_s = self._counted_s = -math.inf
        self._timers: dict[str, tuple[float, bool]] = {}  # each with its end, and the output that it then sets
        self._runner: web.ServerRunner | None = None
        self._mqtt: Connection | None = None

    @property
    def can_heat(self) -> bool:
        self.advance()
        return self.is_welded or self.output == self.heats_when

    @property
    def uptime_s(self) -> int:
        return int(self._now_s() - self._booted_s)

    def advance(self) -> None:
        now_s = self._now_s()
        for name, (at_s, output) in sorted(self._timers.items(), key=lambda timer: timer[1]):
            if at_s <= now_s and name in self._timers:
                del self._timers[name]
                self._run_until(at_s)
                self.switch(output)
        self._run_until(now_s)
        if now_s - self._metered_s >= self.meter_every_s:
            self._metered_s, self.shown_w = now_s, self._power_w()
        if now_s - self._counted_s >= 60:
            self._counted_s, self.shown_wh = now_s, self.counter_wh

    def press(self, heater_on: bool) -> None:
        """A person, at the relay or in its app."""
        self.advance()
        self.switch(heater_on == self.heats_when)

    def switch(self, output: bool) -> None:
        self.operations += output != self.output
        self.output = output

    def restart(self, cold: bool) -> None:
        """Timers and the counter are lost."""
        self.advance()
        self._timers.clear()
        self._booted_s, self.counter_wh, self.shown_wh = self._now_s(), 0, 0
        self.boot(cold)

    @abstractmethod
    def boot(self, cold: bool) -> None: ...

    @abstractmethod
    async def answer(self, request: web.BaseRequest) -> web.StreamResponse: ...

    def answer_message(self, topic: str, payload: bytes) -> tuple[str, bytes] | None:
        return None

    async def serve(self) -> None:
        self._runner = web.ServerRunner(web.Server(self._handle, handler_cancellation=True), shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, LOOPBACK, self.port).start()
        self.port = self._runner.addresses[0][1]

    async def join(self, broker_port: int, commands: str) -> None:
        def handle(topic: str, payload: bytes, retained: bool) -> None:
            self.advance()
            if self.fault is None and (answer := self.answer_message(topic, payload)):
                connection.publish([answer])

        self._mqtt = connection = Connection(handle)
        await asyncio.get_running_loop().create_connection(lambda: connection, LOOPBACK, broker_port)
        await connection.log_in(None, None, 600)
        await connection.subscribe([commands])

    async def stop(self) -> None:
        if self._mqtt:
            self._mqtt.close()
        if self._runner:
            await self._runner.cleanup()

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        self.requests += 1
        if self.fault == "hang":
            await asyncio.sleep(600)
        if self.fault == "cut" and request.transport:
            request.transport.abort()
        if self.fault:
            return web.Response(body=b"[" * 5_000_000 if self.fault == "flood" else b'{"result": [NaN, "\\u0000"]}')
        self.advance()
        return await self.answer(request)

    def _power_w(self) -> float:
        return self.load_w * (self.is_welded or self.output == self.heats_when)

    def _run_until(self, at_s: float) -> None:
        energy_wh = self._power_w() * max(at_s - self._at_s, 0) / 3600
        self.true_wh, self.counter_wh = self.true_wh + energy_wh, self.counter_wh + energy_wh
        self._at_s = max(at_s, self._at_s)

    def _start_timer(self, name: str, seconds: float, output: bool) -> None:
        if self.has_timer:
            self._timers[name] = self._at_s + seconds, output
