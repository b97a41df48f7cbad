"""The chip's `machine`, and the two names that are used from `esp32`."""

import math
import random

from . import clock, defects

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

PWRON_RESET, HARD_RESET, WDT_RESET, DEEPSLEEP_RESET, SOFT_RESET = 1, 2, 3, 4, 5
HEAP_DATA = 4

cause = PWRON_RESET
_leaked_bytes = 0
driven: list[tuple[int, int]] = []  # (pin, level) for each change of an output
levels: dict[int, int] = {}  # a pin that floats is not in it
pulled: dict[int, int] = {}  # what a pin that floats reads, by the circuit's resistors
stuck: dict[int, int] = {}
handlers: "dict[int, Callable[[object], None]]" = {}


class Pin:
    IN, OUT, PULL_UP, IRQ_FALLING = 1, 3, 2, 2
    zero_cross: int | None = None  # the pin that follows the mains

    def __init__(self, number: int, mode: int = -1, pull: int = -1, *, value: int = 0) -> None:
        self.number = number
        if mode == Pin.OUT:
            self.value(value)
        elif pull == Pin.PULL_UP:
            levels.setdefault(number, 1)
        elif mode == Pin.IN:
            levels.pop(number, None)

    def value(self, level: int | None = None) -> int:
        if self.number == Pin.zero_cross:
            return int(ADC.mains_hz * clock.us % 1_000_000 < 500_000)
        if level is not None and level != levels.get(self.number):
            levels[self.number] = level
            driven.append((self.number, level))
        return stuck.get(self.number, levels.get(self.number, pulled.get(self.number, 0)))

    def irq(self, handler: "Callable[[object], None]", trigger: int) -> None:
        handlers[self.number] = handler


class ADC:
    """A clamp on a heater whose relay opens at the given pin and level."""

    ATTN_11DB = 3
    mains_hz: float = 50
    on_mv = 15 / 60.6 * 1000  # RMS
    opened_by: tuple[int, int] | None = (26, 1)

    def __init__(self, pin: Pin, *, atten: int) -> None:
        assert atten == ADC.ATTN_11DB

    def read_uv(self) -> int:
        clock.us += defects.read_us + 5000 * (random.random() < defects.read_stall_share)
        if random.random() < defects.failed_read_share:
            return 0
        is_open = ADC.opened_by and levels.get(ADC.opened_by[0]) == ADC.opened_by[1]
        wave_mv = 0 if is_open else ADC.on_mv * math.sqrt(2) * math.sin(2 * math.pi * ADC.mains_hz * clock.us / 1e6)
        return 1000 * round(defects.bias_mv + (clock.us * 7919 % 11 - 5) * defects.noise_mv / 5 + wave_mv)


class WDT:
    timeout_ms: int | None = None
    fed_ms = 0

    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        assert WDT.timeout_ms is None
        WDT.timeout_ms = timeout

    def feed(self) -> None:
        WDT.fed_ms = clock.elapsed_ms()
        clock.us += defects.loop_stall_us
        clock.take_interrupts()


class Timer:
    ONE_SHOT, PERIODIC = 0, 1
    running: "dict[int, Timer]" = {}  # noqa: RUF012

    def __init__(self, id: int) -> None:
        self._id = id

    def init(self, *, mode: int, period: int, callback: "Callable[[object], None]") -> None:
        self._mode, self._period_ms, self._callback = mode, period, callback
        self._due_ms = clock.elapsed_ms() + period
        Timer.running[self._id] = self

    def deinit(self) -> None:
        Timer.running.pop(self._id, None)

    def fire_if_due(self) -> None:
        if clock.elapsed_ms() >= self._due_ms:
            self._due_ms = clock.elapsed_ms() + self._period_ms
            if self._mode == Timer.ONE_SHOT:
                del Timer.running[self._id]
            self._callback(self)


class RTC:
    """The host's calendar cannot be set, so this only remembers."""

    set_to: tuple[int, ...] = ()

    def datetime(self, fields: tuple[int, ...]) -> None:
        assert len(fields) == 8
        RTC.set_to = fields


def idf_heap_info(capabilities: int) -> list[tuple[int, int, int, int]]:
    """Made up: total, free, largest free and least free bytes of each region."""
    global _leaked_bytes
    _leaked_bytes += defects.leak_bytes
    free_bytes = defects.free_bytes - _leaked_bytes
    return [(15_000, 2000, 1000, 900), (110_000, free_bytes, defects.free_bytes * 4 // 5, free_bytes // 2)]


def unique_id() -> bytes:
    return b"\x02\x00\x00\x00\x00\x01"


def freq() -> int:
    return 160_000_000


def reset_cause() -> int:
    return cause


def reset() -> None:
    raise SystemExit(HARD_RESET)


def _tick_timers() -> None:
    for timer in list(Timer.running.values()):
        timer.fire_if_due()
    if defects.has_watchdog and WDT.timeout_ms and clock.elapsed_ms() - WDT.fed_ms > WDT.timeout_ms:
        raise SystemExit(WDT_RESET)


clock.interrupts.append(_tick_timers)
