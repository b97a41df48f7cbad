"""Simulated pins, with a clock that moves only when it is told to."""

import sys

from tankflex_device.board import MAX_STALL_US, TICKS_MAX, WINDOW_US, Board
from tankflex_device.settings import Settings

from . import flaws as flaw
from .waveform import FULL_SCALE_MV, Clamp, Dice

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .mains import Mains

FAULTS = ("ct-lost", "clamp-off", "welded", "flash-full")
_MOVES_KEPT = 8


class ResetError(Exception):
    """The firmware has asked for a reset."""


class VirtualBoard(Board):
    name = "virtual"
    reset_cause = "power-on"

    def __init__(self, settings: Settings, mains_hz: float = 50, seed: int = 0, flaws: tuple[str, ...] = ()) -> None:
        self._flaws = flaws
        self._flaw_dice = Dice(seed + 3)
        self._mains_v = settings.mains_v
        self._dice = Dice(seed)
        self.clamp = Clamp(Dice(seed + 1), mains_hz, settings.ct_a_per_v)
        if flaw.BENT_ADC in flaws:
            self.clamp.bend_mv = flaw.bend_mv
        self._mains: Mains | None = None
        self._mains_facts = (Dice(seed + 2), mains_hz, settings.ct_a_per_v)
        self.busy_ms = 0  # spent in watching the grid, which is the only work that takes time here
        self.first_tick = TICKS_MAX - 4999  # every run crosses the wrap
        self.elapsed_ms = 0

        self.load_w = 0.0
        self.button = False
        self.fault: str | None = None

        self.closed = True
        self.closed_ms = 0
        self.operations = 0
        self.moves_ms: list[int] = []  # the times of the latest operations
        self.lit = False
        self.flash_writes = 0
        self._fed_ms = 0
        self.longest_unfed_ms = 0

    def pass_ms(self, ms: int) -> None:
        self.elapsed_ms += ms
        if self.closed or self.fault == "welded":
            self.closed_ms += ms

    def ticks_ms(self) -> int:
        return (self.first_tick + self.elapsed_ms) & TICKS_MAX

    def set_relay(self, closed: bool) -> None:
        if closed != self.closed:
            self.operations += 1
            self.moves_ms = self.moves_ms[-_MOVES_KEPT:] + [self.elapsed_ms]  # noqa: RUF005
        self.closed = closed

    def set_led(self, lit: bool) -> None:
        self.lit = lit

    def serial_number(self) -> str:
        return "virtual"

    def reset(self) -> None:
        raise ResetError

    def sample_ct_mv(self) -> list[int] | None:
        dice = self._flaw_dice
        stalls = flaw.STALLS in self._flaws and dice.below(1_000_000) < flaw.STALLS_PER_S * WINDOW_US
        if stalls and dice.below(flaw.LONGEST_STALL_US) > MAX_STALL_US:
            return None
        window_mv = self.clamp.window_mv(self._clamp_a())
        self._spoil(window_mv)
        return window_mv

    @property
    def mains(self) -> "Mains":
        """Made only when droop asks for it, because it shares the firmware's heap."""
        if self._mains is None:
            from . import mains

            self._mains = mains.Mains(*self._mains_facts, pass_ms=self._work_ms)
            self._mains.bend_mv = self.clamp.bend_mv
            if flaw.STALLS in self._flaws:
                self._mains.stalls_per_s, self._mains.stall_us = flaw.STALLS_PER_S, flaw.LONGEST_STALL_US
        return self._mains

    def ticks_us(self) -> int:
        return self.mains.ticks_us(self.elapsed_ms)

    def sample_cycle(self, period_us: int, times_us: list[int], samples_mv: list[int]) -> int | None:
        start_us = self.mains.sample_cycle(self.elapsed_ms, self._clamp_a(), period_us, times_us, samples_mv)
        self._spoil(samples_mv)
        return start_us

    def await_edge(self, within_us: int) -> int | None:
        return self.mains.await_edge(self.elapsed_ms, within_us)

    def _work_ms(self, ms: int) -> None:
        self.busy_ms += ms
        self.pass_ms(ms)

    def _spoil(self, samples_mv: list[int]) -> None:
        if self.fault == "ct-lost":
            samples_mv[:] = [FULL_SCALE_MV] * len(samples_mv)
        if flaw.WILD_SAMPLES in self._flaws:
            flaw.add_wild_samples(samples_mv, self._flaw_dice)

    def _clamp_a(self) -> float:
        seen = (self.closed or self.fault == "welded") and self.fault != "clamp-off"
        # In steps of 1%, because the clamp's wave is computed anew for each current.
        level = round(100 * flaw.mains_level(self.elapsed_ms / 1000)) if flaw.WANDERING_MAINS in self._flaws else 100
        return level / 100 * self.load_w / self._mains_v if seen else 0.0

    def button_down(self) -> bool:
        return self.button

    def feed_watchdog(self) -> None:
        if self.elapsed_ms - self._fed_ms > self.longest_unfed_ms:
            self.longest_unfed_ms = self.elapsed_ms - self._fed_ms
        self._fed_ms = self.elapsed_ms

    def random_below(self, limit: int) -> int:
        return self._dice.below(limit)

    def write_file(self, name: str, data: bytes) -> None:
        if self.fault == "flash-full":
            raise OSError(28)
        self.flash_writes += 1
        super().write_file(name, data)

    def log(self, text: str) -> None:
        print(text, file=sys.stderr)
