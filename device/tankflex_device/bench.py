"""A test bench's controller. It fails the other way from a home: to no water and no heat.

The interlocks live here and not on the host, so that they act whatever has become of the host or its cable.
"""

import binascii
import json

from tankflex_protocol import requests
from tankflex_protocol.requests import RefusalError, Request

from .board import Board
from .board.probes import Probes
from .clock import DAY_MS, Clock
from .settings import Settings

LATCH_FILE = "bench.json"
MAX_LEASE_MS = 30_000
MAX_TANK_C = 80  # a DS18B20's reading of 85 cannot be told from its power-on value
MAX_DRY_MS = 300_000
LOST_AFTER_MS = 10_000  # several rounds of readings, so that one bad CRC ends no run
CLOSING_MS = 5000  # water may still run for this long after the valve is told to shut
LEAK_WINDOW_MS = 600_000  # stray pulses, as from heated water expanding, are forgiven this often
MAX_LINE_BYTES = 256  # the size of the ESP32 port's input buffer


def frame(payload: bytes) -> bytes:
    """A message as a line on the serial console, without its ending."""
    return f"@{binascii.crc32(payload):08x}".encode() + payload


def unframe(line: bytes) -> bytes | None:
    """The message in a line, or None for a damaged one and for whatever else a console prints."""
    line = line[line.find(b"@") :].strip()
    return line[9:] if frame(line[9:]) == line else None


class Bench:
    def __init__(self, board: Board, clock: Clock, settings: Settings, boot: str, probes: Probes) -> None:
        self._board = board
        self._clock = clock
        self._settings = settings
        self._boot = boot
        self._probes = probes
        self._heard = b""
        self._n = self._until_ms = self._valve_ms = self._until_pulses = 0
        self._supply = self._cut = self.valve_open = False
        self._temperatures_c: list[float | None] = []
        self._latch: str | None = None
        stored = board.read_file(LATCH_FILE)
        if stored is not None:
            try:
                self._latch = str(json.loads(stored)["latch"])
            except (ValueError, KeyError, TypeError):
                self._latch = "restart"

    def tick(self, temperatures_c: list[float | None]) -> None:
        self._temperatures_c = temperatures_c
        self._enforce()
        heard = self._probes.read_console()
        if heard:
            lines = (self._heard + heard).split(b"\n")
            self._heard = lines.pop()[-MAX_LINE_BYTES:]
            for line in lines:
                self._answer_line(line)

    def answer(self, request: Request) -> dict[str, object]:
        """Every answer is the whole state. Dropping the outputs is obeyed from anybody, and in any order."""
        self._enforce()  # a lease that has run out cannot be renewed, however late the tick is
        action = request.fields.get("do")
        if action == "trip":
            self._drop(self._latch or request.text("cause")[:32])
        elif action and request.boot == self._boot and request.count("n") > self._n:
            self._n = request.count("n")
            if action == "arm":
                self._arm(request)
            elif action == "hold" and self._until_ms:
                self._hold(request)
            elif action == "release" and self._until_ms or action == "reset" and not self._until_ms:  # noqa: RUF021
                self._drop(None)
            self._enforce()
        settings = self._settings
        return {
            "boot": self._boot,
            "uptime_ms": self._clock.now_ms(),
            "n": self._n,
            "armed": bool(self._until_ms),
            "latch": self._latch,
            "valve": self.valve_open,
            "supply": self._supply,
            "cut": self._cut,
            "temperatures_c": self._temperatures_c,
            "pulses": self._probes.pulses,
            "meter_pulses": self._probes.meter_pulses,
            "fitted": [key for key in ("valve", "flow", "meter", "cut") if getattr(settings, key + "_pin") is not None],
        }

    def _answer_line(self, line: bytes) -> None:
        try:
            request = Request(unframe(line) or b"")
        except ValueError:
            return
        try:
            reply = requests.encode_reply(request.id, self.answer(request))
        except (ValueError, OSError) as error:
            reply = requests.encode_reply(request.id, {}, str(error))
        self._board.log(frame(reply).decode())

    def _arm(self, request: Request) -> None:
        if self._latch or self._until_ms or not self._settings.sensors:
            raise RefusalError("the bench is latched, in use, or has no tank sensor")
        self._max_c = min(request.count("max_c"), MAX_TANK_C)
        self._dry_ms = min(request.count("dry_ms"), MAX_DRY_MS)
        self._cap_pulses, self._leak_pulses = request.count("cap_pulses"), request.count("leak_pulses")
        self._store("restart")  # what the next boot finds, if this run never ends in good order
        now_ms, pulses = self._clock.now_ms(), self._probes.pulses
        self._sensed_ms = self._day_ms = self._flow_ms = now_ms
        self._day_pulses = self._flow_pulses = pulses
        self._until_ms = now_ms + MAX_LEASE_MS

    def _hold(self, request: Request) -> None:
        until_ms, valve_ms, until_pulses = (request.count(key) for key in ("until_ms", "valve_ms", "until_pulses"))
        self._until_ms = max(1, min(until_ms, self._clock.now_ms() + MAX_LEASE_MS))
        self._valve_ms, self._until_pulses = valve_ms, until_pulses
        self._supply, self._cut = request.fields.get("supply") is True, request.fields.get("cut") is True

    def _enforce(self) -> None:
        if not self._until_ms:
            return
        now_ms, pulses = self._clock.now_ms(), self._probes.pulses
        cause = self._danger(now_ms, pulses)
        if cause:
            self._drop(cause)
            return
        valve_open = now_ms < self._valve_ms and pulses < self._until_pulses
        if valve_open != self.valve_open:
            self.valve_open = valve_open
            self._flow_ms, self._flow_pulses = now_ms + (0 if valve_open else CLOSING_MS), pulses
        self._board.set_valve(valve_open)
        self._board.set_supplies(self._supply, self._cut)

    def _danger(self, now_ms: int, pulses: int) -> str | None:
        if now_ms >= self._until_ms:
            return "dead-host"
        for read_c in self._temperatures_c:
            if read_c is not None and read_c > self._max_c:
                return "over-temperature"
        if None not in self._temperatures_c:
            self._sensed_ms = now_ms
        elif now_ms - self._sensed_ms >= LOST_AFTER_MS:
            return "lost-sensor"
        if pulses - self._day_pulses > self._cap_pulses:
            return "volume-cap"
        if now_ms - self._day_ms >= DAY_MS:
            self._day_ms, self._day_pulses = now_ms, pulses
        return self._flow_danger(now_ms, pulses)

    def _flow_danger(self, now_ms: int, pulses: int) -> str | None:
        """`_flow_ms` and `_flow_pulses` mark the last pulse, or with the valve shut a window's start."""
        if self.valve_open:
            if pulses != self._flow_pulses:
                self._flow_ms, self._flow_pulses = now_ms, pulses
            elif now_ms - self._flow_ms >= self._dry_ms:
                return "no-flow"
        elif now_ms < self._flow_ms:
            self._flow_pulses = pulses
        elif pulses - self._flow_pulses > self._leak_pulses:
            return "leak"
        elif now_ms - self._flow_ms >= LEAK_WINDOW_MS:
            self._flow_ms, self._flow_pulses = now_ms, pulses
        return None

    def _drop(self, latch: str | None) -> None:
        self._until_ms = self._valve_ms = 0
        self._supply = self._cut = self.valve_open = False
        self._board.set_valve(False)
        self._board.set_supplies(False, False)
        self._latch = latch
        try:
            if latch:
                self._store(latch)
            else:
                self._board.remove_file(LATCH_FILE)
        except OSError:  # what arming stored still latches the next boot
            pass

    def _store(self, latch: str) -> None:
        self._board.write_file(LATCH_FILE, json.dumps({"version": 1, "latch": latch}).encode())
