"""Tank sensors, a flow meter and a valve. Their readings go to a leaf of their own, which no controller reads."""

import binascii

from tankflex_protocol import payloads, requests, topics
from tankflex_protocol.requests import RefusalError, Request

from .bench import Bench
from .board import Board
from .clock import Clock
from .link import Link
from .settings import Settings

MAX_VALVE_LEASE_MS = 120_000
SEND_EVERY_MS = 1000
CONVERSION_MS = 750  # a DS18B20's longest, at 12 bits
POWER_ON_C = 85  # what it holds until it has converted


class Lab:
    def __init__(self, board: Board, clock: Clock, settings: Settings, link: Link) -> None:
        self._board = board
        self._clock = clock
        self._settings = settings
        self._link = link
        self._probes = board.probes()
        self._temperatures_c: dict[str, float | None] = dict.fromkeys(settings.sensors)
        self._unread: list[str] = []
        self._converted_ms = 0
        self._sent_ms = clock.now_ms()
        self._seen_pulses = self._pulses = self._false_pulses = 0
        self._open_until_ms: int | None = None
        self._n = 0
        self._bench = None if settings.supply_pin is None else Bench(board, clock, settings, link.boot, self._probes)

    def tick(self) -> None:
        now_ms = self._clock.now_ms()
        if self._open_until_ms is not None and now_ms >= self._open_until_ms:
            self._move_valve(None)
        if self._temperatures_c and now_ms >= self._converted_ms:
            self._read_a_sensor(now_ms)
        if self._bench:
            self._bench.tick([self._temperatures_c[rom] for rom in self._settings.sensors])
        if now_ms - self._sent_ms >= SEND_EVERY_MS:
            self._send(now_ms)

    def answer(self, request: Request) -> dict[str, object]:
        if request.op == requests.SCAN:
            if self._settings.sensor_pin is None:
                raise RefusalError("sensor_pin is not set")
            return {"sensors": [binascii.hexlify(rom).decode() for rom in self._probes.scan()[:40]]}
        if request.op == requests.BENCH:
            if not self._bench:
                raise RefusalError("supply_pin is not set")
            return self._bench.answer(request)
        if self._bench:
            raise RefusalError("a bench's valve opens only behind its interlocks")
        if self._settings.valve_pin is None:
            raise RefusalError("valve_pin is not set")
        now_ms, until_ms, n = self._clock.now_ms(), request.count("until_ms"), request.count("n")
        if until_ms <= now_ms:  # shutting is obeyed in any order
            self._move_valve(None)
        elif n > self._n:
            self._move_valve(min(until_ms, now_ms + MAX_VALVE_LEASE_MS))
        self._n = max(self._n, n)
        return {"until_ms": self._open_until_ms or 0, "n": self._n}

    def _move_valve(self, until_ms: int | None) -> None:
        self._open_until_ms = until_ms
        self._board.set_valve(until_ms is not None)

    def _read_a_sensor(self, now_ms: int) -> None:
        """One at each tick, because each holds the processor for about 12 ms."""
        rom = self._unread.pop() if self._unread else None
        try:
            if rom:
                self._temperatures_c[rom] = None
                read_c = self._probes.read_c(binascii.unhexlify(rom))
                # A bus held low reads all zeros, which pass the CRC as 0 °C. No tank in use is that cold.
                if 0 < read_c <= 125 and read_c != POWER_ON_C:
                    self._temperatures_c[rom] = read_c
            else:
                self._converted_ms = now_ms + CONVERSION_MS
                self._probes.convert()
                self._unread = list(self._temperatures_c)
        except Exception:  # the driver raises a bare one for a bad CRC
            if not rom:  # nothing was converted, so what the sensors hold is old
                self._temperatures_c = dict.fromkeys(self._temperatures_c)

    def _send(self, now_ms: int) -> None:
        settings, seen = self._settings, self._probes.pulses
        new, self._seen_pulses = seen - self._seen_pulses, seen
        flow_l_min: float | None = new / settings.pulses_per_l * 60_000 / (now_ms - self._sent_ms)
        self._sent_ms = now_ms
        if new > 1 and flow_l_min and flow_l_min > settings.max_flow_l_min:
            self._false_pulses += new
            flow_l_min = None
        else:
            self._pulses += new
        reading: dict[str, object] = {
            "boot": self._link.boot,
            "uptime_ms": now_ms,
            "temperatures_c": self._temperatures_c,
            "pulses": self._pulses,
            "false_pulses": self._false_pulses,
            "flow_l_min": None if settings.flow_pin is None else flow_l_min,
            "valve_open": self._bench.valve_open if self._bench else self._open_until_ms is not None,
        }
        self._link.send(topics.LAB, payloads.encode(reading))
