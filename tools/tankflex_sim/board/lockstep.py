"""The subprocess: runs the firmware, and answers each line of JSON on standard input with one on standard output."""

import asyncio
import binascii
import gc
import json
import sys

from tankflex_device import settings
from tankflex_device.firmware import Firmware
from tankflex_device.settings import Settings

from .virtual import ResetError, VirtualBoard

_ON_MICROPYTHON = sys.implementation.name == "micropython"
_IPPROTO_TCP, _TCP_NODELAY = 6, 1


class LockStepBoard(VirtualBoard):
    """The firmware's sleeps use up the time that has been granted, and then wait for more."""

    def __init__(self, mains_hz: float, seed: int, tick_ms: int, flaws: tuple[str, ...] = ()) -> None:
        stored = settings.load()
        super().__init__(stored, mains_hz, seed, flaws)
        self._tick_ms = tick_ms
        self._granted_ms = 0
        self._granted = asyncio.Event()
        self._halted = asyncio.Event()
        self._failure: Exception | None = None
        self.firmware = Firmware(self, stored)

    async def sleep_ms(self, ms: int) -> None:
        ms = max(ms, self._tick_ms)
        if self.firmware.link.has_unsent():
            await self._let_send()
        self._granted_ms -= self.busy_ms  # what this overdraws comes out of the next grant
        self.busy_ms = 0
        while ms > self._granted_ms:
            used_ms = max(0, self._granted_ms)
            ms -= used_ms
            self.pass_ms(used_ms)
            self._granted_ms -= used_ms
            self._granted.clear()
            self._halted.set()
            await self._granted.wait()
        self._granted_ms -= ms
        self.pass_ms(ms)

    async def connect(self, host: str, port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        reader, writer = await super().connect(host, port)
        if _ON_MICROPYTHON:  # or a step's second report waits some 40 ms of real time for the first one's ACK
            writer.s.setsockopt(_IPPROTO_TCP, _TCP_NODELAY, 1)  # type: ignore[attr-defined]
        return reader, writer

    async def secure(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, settings: Settings, host: str
    ) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        if _ON_MICROPYTHON:
            return await super().secure(reader, writer, settings, host)
        import ssl

        context = ssl.create_default_context(cadata=b"".join(map(binascii.a2b_base64, settings.authorities)))
        await writer.start_tls(context, server_hostname=settings.server_name or host)
        return reader, writer

    async def run_firmware(self) -> None:
        """A restart that the firmware asks for takes no time, and the board's own counts go on through it."""
        try:
            while True:
                try:
                    await self.firmware.run()
                except ResetError:
                    self._trust = None
                    self.firmware = Firmware(self, settings.load())
        except Exception as error:
            self._failure = error
            self._halted.set()

    async def advance(self, ms: int) -> None:
        """Raises whatever has ended the firmware."""
        await self._halted.wait()
        self._halted.clear()
        self._granted_ms += ms
        self._granted.set()
        await self._halted.wait()
        if self._failure:
            raise self._failure
        await self._let_send()

    def set_grid_hz(self, hz: float) -> None:
        self.ticks_us()  # the time up to now has passed at the old frequency
        self.mains.hz = lambda _: hz

    async def _let_send(self) -> None:
        """A real network is quick beside the board's clock. The client's keep-alive bounds this wait."""
        turns = 0
        while self.firmware.link.has_unsent():
            turns += 1
            await asyncio.sleep(0 if turns < 10 else 0.002)

    def state(self) -> dict[str, object]:
        link = self.firmware.link
        report = link.report()
        return {
            "closed": self.closed,
            "closed_s": self.closed_ms / 1000,
            "uptime_ms": report.uptime_ms,
            "connected": link.ready,
            "reports_sent": link.reports_sent,
            "commands_seen": link.commands_seen,
            "polls_seen": link.polls_seen,
            "dropped": link.dropped,
            "boot": link.boot,
            "ack": link.ack,
            "power_w": report.power_w,
            "energy_wh": report.energy_wh,
            "available": report.available,
            "why": report.why,
            "alarms": report.alarms,
            "operations": self.operations,
            "flash_writes": self.flash_writes,
            "longest_unfed_ms": self.longest_unfed_ms,
            "moves_ms": self.moves_ms,
            "away_s": report.away_s,
        }


def _heap_bytes() -> int | None:
    gc.collect()
    return gc.mem_alloc() if _ON_MICROPYTHON else None  # type: ignore[attr-defined]


async def _next_line() -> bytes:
    if _ON_MICROPYTHON:
        return await asyncio.StreamReader(sys.stdin.buffer).readline()  # type: ignore[arg-type]
    return await asyncio.to_thread(sys.stdin.buffer.readline)


async def _serve(board: LockStepBoard) -> None:
    running = asyncio.create_task(board.run_firmware())
    # The input ends when the parent closes it or dies, however it dies.
    while line := await _next_line():
        request = json.loads(line)
        board.load_w, board.button, board.fault = request["load_w"], request["button"], request["fault"]
        if request["grid_hz"]:
            board.set_grid_hz(request["grid_hz"])
        board.closed_ms = 0
        await board.advance(request["ms"])
        heap_bytes = _heap_bytes() if request["weigh"] else None
        sys.stdout.write(json.dumps(dict(board.state(), heap_bytes=heap_bytes)) + "\n")
        if not _ON_MICROPYTHON:
            sys.stdout.flush()
    running.cancel()


def main(mains_hz: float, seed: int, tick_ms: int, flaws: tuple[str, ...]) -> None:
    asyncio.run(_serve(LockStepBoard(mains_hz, seed, tick_ms, flaws)))
