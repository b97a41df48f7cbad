"""The unmodified firmware on a virtual board, in a subprocess whose clock the caller moves."""

import asyncio
import contextlib
import json
import math
import os
import socket
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from tankflex_device import settings as device_settings

from .flaws import FLAWS
from .interpreter import Interpreter, find_interpreter
from .virtual import FAULTS

LOG_FILE = "device.log"
_POLL_S = 0.002
_EXIT_WITHIN_S = 5


class DeviceError(RuntimeError):
    """The subprocess has ended, or what was waited for did not happen."""


@dataclass(frozen=True)
class DeviceState:
    """A device at the end of an advance. Counts are since its boot."""

    closed: bool
    closed_s: float  # for how long the heater had power in this advance
    uptime_ms: int
    connected: bool  # subscribed and ready
    reports_sent: int  # written to the broker's socket
    commands_seen: int  # obeyed or dropped; an oversized one counts only as dropped
    polls_seen: int
    dropped: int
    boot: str
    ack: tuple[int, int] | None
    power_w: int | None
    energy_wh: int
    available: bool
    why: str | None
    alarms: tuple[str, ...]
    operations: int
    flash_writes: int
    longest_unfed_ms: int  # the watchdog's longest wait
    moves_ms: tuple[int, ...]  # when the relay last moved, oldest first
    away_s: int
    heap_bytes: int | None  # in use after a collection, if that was asked for and the interpreter is MicroPython


class VirtualDevice:
    """Use with `async with`. Entering boots it, without waiting for the broker; leaving cuts its power.

    `state_dir` is its flash, so entering again is a reboot. `settings` adds keys to its settings file.
    Set `button` to hold the boost button down, and `fault` to one of FAULTS; both act from the next advance.
    So does `grid_hz`, which a device with droop switched on measures.
    A `tick_ms` above the firmware's own 50 makes long runs quicker, and its timing as much coarser.
    `flaws` names any of FLAWS, which the board then has from its boot.
    """

    def __init__(
        self,
        *,
        fleet: str,
        part: int,
        device_id: str,
        host: str,
        port: int,
        state_dir: Path,
        username: str | None = None,
        password: str | None = None,
        mains_hz: float = 50,
        seed: int = 0,
        settings: Mapping[str, object] | None = None,
        interpreter: Interpreter | None = None,
        tick_ms: int = 0,
        flaws: Sequence[str] = (),
    ) -> None:
        if not set(flaws) <= set(FLAWS):
            raise ValueError(f"flaws is {flaws!r}, but must list any of {', '.join(FLAWS)}")
        self._fields: dict[str, object] = {
            "version": device_settings.FORMAT_VERSION,
            "fleet": fleet,
            "part": part,
            "id": device_id,
            "host": host,
            "port": port,
            "username": username,
            "password": password,
            "heater_w": 6000,  # so that no ordinary element counts as an over-current
            **(settings or {}),
        }
        device_settings.Settings(self._fields)
        self._host = host
        self._state_dir = state_dir
        self._mains_hz = float(mains_hz)
        self._seed = seed
        self._tick_ms = tick_ms
        self._flaws = tuple(flaws)
        self._interpreter = interpreter or find_interpreter()
        self._turn = asyncio.Lock()
        self._load_w = 0.0
        self.interpreter = self._interpreter.name
        self.button = False
        self.fault: str | None = None
        self.grid_hz: float | None = None

    async def __aenter__(self) -> Self:
        # The Unix port's own look-up would block, and may choose an IPv6 address on which no broker listens.
        address = await asyncio.to_thread(socket.gethostbyname, self._host)
        seed = self._prepare_flash(address)
        code = f"from board.lockstep import main; main({self._mains_hz!r}, {seed}, {self._tick_ms}, {self._flaws})"
        with (self._state_dir / LOG_FILE).open("ab") as log:
            self._process = await asyncio.create_subprocess_exec(
                *self._interpreter.command(code),
                cwd=self._state_dir,
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for the parent, which then ends this in good order
            )
        self.pid = self._process.pid
        try:
            await self.advance(0, 0)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        try:
            await asyncio.wait_for(self._process.wait(), _EXIT_WITHIN_S)
        except TimeoutError:
            self._process.kill()
            await self._process.wait()

    async def advance(self, seconds: float, load_w: float, weigh: bool = False) -> DeviceState:
        """Move the board's clock on. `load_w` is what the heater draws whenever the relay is closed.

        Messages are handled as they come, between advances too. Every report counted has been written on return.
        """
        if not (0 <= seconds < math.inf and 0 <= load_w < math.inf):
            raise ValueError(f"seconds ({seconds}) and load_w ({load_w}) must be finite, and not negative")
        if self.fault not in (None, *FAULTS):
            raise ValueError(f"fault is {self.fault!r}, but must be None or one of {', '.join(FAULTS)}")
        self._load_w = float(load_w)
        request = {"ms": round(seconds * 1000), "load_w": self._load_w, "button": self.button, "fault": self.fault}
        request |= {"weigh": weigh, "grid_hz": self.grid_hz}
        # Shielded, so that a caller's time-out leaves no answer behind for the next request to take as its own.
        line = await asyncio.shield(self._exchange(json.dumps(request).encode() + b"\n"))
        if not line.startswith(b"{"):  # MicroPython prints a traceback on standard output
            last_words = (line + (await self._process.communicate(b""))[0]).decode(errors="replace")
            raise DeviceError(f"The virtual device has ended. Its log ends:\n{self._log_tail()}{last_words}")
        fields = json.loads(line)
        fields.update(
            alarms=tuple(fields["alarms"]),
            moves_ms=tuple(fields["moves_ms"]),
            ack=fields["ack"] and tuple(fields["ack"]),
        )
        return DeviceState(**fields)

    async def wait_until(self, condition: Callable[[DeviceState], bool], within_s: float = 60) -> DeviceState:
        """Wait in real time, with the board's clock standing still."""
        deadline_s = asyncio.get_running_loop().time() + within_s
        while not condition(state := await self.advance(0, self._load_w)):
            if asyncio.get_running_loop().time() > deadline_s:
                raise DeviceError(f"Still {state} after {within_s} s. The device's log ends:\n{self._log_tail()}")
            await asyncio.sleep(_POLL_S)
        return state

    async def _exchange(self, request: bytes) -> bytes:
        stdin, stdout = self._process.stdin, self._process.stdout
        assert stdin
        assert stdout
        async with self._turn:
            with contextlib.suppress(ConnectionError):
                stdin.write(request)
                await stdin.drain()
            return await stdout.readline()

    def _prepare_flash(self, address: str) -> int:
        """Write the settings. Returns a seed that differs for each device and boot, as a board's randomness does."""
        self._state_dir.mkdir(parents=True, exist_ok=True)
        path = self._state_dir / device_settings.FILE
        with open(path, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            json.dump({**self._fields, "host": address}, file, ensure_ascii=False)
        with (self._state_dir / "boots").open("ab") as boots:
            boots.write(b".")
            return zlib.crc32(f"{self._seed} {self._fields['id']} {boots.tell()}".encode())

    def _log_tail(self) -> str:
        return (self._state_dir / LOG_FILE).read_text(errors="replace")[-1000:]
