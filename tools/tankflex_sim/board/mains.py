"""A grid whose frequency, phase and voltage can move, as a board that polls its pins sees it."""

import math

from tankflex_device.board import MAX_LATE_US, TICKS_MAX

from .waveform import BIAS_MV, Dice, convert

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

HARMONICS = ((3, 0.03, 0.4), (5, 0.05, 2.0), (7, 0.03, 1.0))  # order, share and phase: 6.6% in all, a poor supply
FIT_US = 5000  # allowed for the firmware's sort and sums on one cycle: 100 µs a sample
EDGE_BLUR_US = 60  # one pass of the loop that polls the zero-cross pin


class Mains:
    """`hz`, `jump_turns` and `level`, the voltage's share of nominal, are functions of the board's time in seconds."""

    def __init__(self, dice: Dice, hz: float, a_per_v: float, pass_ms: "Callable[[int], None]") -> None:
        self.hz: Callable[[float], float] = lambda _: hz
        self.jump_turns: Callable[[float], float] = lambda _: 0.0
        self.level: Callable[[float], float] = lambda _: 1.0
        self.noise_a = 0.25
        self.bend_mv: Callable[[float], float] = float  # the ADC's curve
        self.jitter_us = 150  # each sample is up to this late
        self.stalls_per_s = 0.0  # for Wi-Fi's work and the garbage collector
        self.stall_us = 20_000  # the longest
        self.edges_per_cycle = 1  # of the zero-cross detector; 0 is a broken wire
        self._dice = dice
        self._mv_per_a = 1000 / a_per_v
        self._pass_ms = pass_ms
        self._us = 0
        self._turns = dice.below(1000) / 1000

    def ticks_us(self, elapsed_ms: int) -> int:
        """Catches up with the board's clock. The ticks wrap a second after the start."""
        self._run_to(1000 * elapsed_ms)
        return (self._us - 1_000_000) & TICKS_MAX

    def sample_cycle(
        self, elapsed_ms: int, current_a: float, period_us: int, times_us: list[int], samples_mv: list[int]
    ) -> int | None:
        ticks_us: int | None = self.ticks_us(elapsed_ms)
        dice, start_us, count = self._dice, self._us, len(times_us)
        peak_mv, noise_mv = math.sqrt(2) * current_a * self._mv_per_a, self.noise_a * self._mv_per_a
        for index in range(count):
            due_us = index * period_us // count
            self._run_to(start_us + due_us + dice.below(self.jitter_us + 1) + self._stall_us(period_us // count))
            now_s = self._us / 1e6
            angle = 2 * math.pi * (self._turns + self.jump_turns(now_s))
            wave = math.sin(angle)
            for order, share, phase in HARMONICS:
                wave += share * math.sin(order * angle + phase)
            input_mv = BIAS_MV + peak_mv * self.level(now_s) * wave + noise_mv * dice.normal()
            samples_mv[index] = convert(self.bend_mv(input_mv))
            self._run_to(self._us + 50 + dice.below(20))  # the clock is read after the conversion
            times_us[index] = self._us - start_us
            if times_us[index] - due_us > MAX_LATE_US:
                ticks_us = None
                break
        self._finish(elapsed_ms, 0 if ticks_us is None else FIT_US)
        return ticks_us

    def await_edge(self, elapsed_ms: int, within_us: int) -> int | None:
        self.ticks_us(elapsed_ms)
        now_s, edges = self._us / 1e6, self.edges_per_cycle
        wait_us, level = within_us, self.level(now_s)
        if edges and level > 0.1:
            late_turns = math.asin(0.1 / level) / (2 * math.pi)  # an optocoupler switches at a fixed voltage
            wait_us = int((late_turns - self._turns - self.jump_turns(now_s)) % (1 / edges) / self.hz(now_s) * 1e6)
        stall_us = self._stall_us(wait_us)
        self._run_to(self._us + min(wait_us, within_us) + self._dice.below(EDGE_BLUR_US) + stall_us)
        ticks_us = None if stall_us or wait_us >= within_us else self.ticks_us(0)
        self._finish(elapsed_ms, 2000)
        return ticks_us

    def _stall_us(self, in_us: int) -> int:
        dice = self._dice
        return dice.below(self.stall_us) if dice.below(1_000_000) < self.stalls_per_s * in_us else 0

    def _run_to(self, us: int) -> None:
        if us > self._us:
            self._turns = (self._turns + self.hz((us + self._us) / 2e6) * (us - self._us) / 1e6) % 1
            self._us = us

    def _finish(self, elapsed_ms: int, work_us: int) -> None:
        self._run_to(self._us + work_us)
        self._pass_ms(self._us // 1000 - elapsed_ms)
