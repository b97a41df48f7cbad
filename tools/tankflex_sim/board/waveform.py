"""What an ESP32's ADC reads from a current clamp."""

import math
from array import array

from tankflex_device.board import SAMPLES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

BIAS_MV = 1650
FULL_SCALE_MV = 3100
ADC_STEPS = 4095
THIRD_HARMONIC = 0.03  # of the mains voltage, and so of an element's current
# A stretch of signal is computed once for each current, and windows are cut from it at random, for speed.
_STRETCH_SAMPLES = 2 * SAMPLES
_SAMPLE_S = 0.1 / SAMPLES


class Dice:
    """Seeded random numbers that are the same on both interpreters (Park and Miller's generator)."""

    def __init__(self, seed: int) -> None:
        self._state = (seed * 2654435761 + 12345) ** 2 % 2147483646 + 1

    def below(self, limit: int) -> int:
        self._state = self._state * 48271 % 2147483647
        return self._state * limit // 2147483647

    def normal(self) -> float:
        """Mean 0 and deviation 1, from the sum of three uniform numbers."""
        return (self.below(1001) + self.below(1001) + self.below(1001) - 1500) / 500


class Clamp:
    def __init__(self, dice: Dice, mains_hz: float, a_per_v: float, noise_a: float = 0.25) -> None:
        self.bend_mv: Callable[[float], float] = float  # the ADC's curve
        self._dice = dice
        self._mv_per_a = 1000 / a_per_v
        # Arrays, because this shares the firmware's heap, where each float in a list takes a block of its own.
        self._noise_mv = array("f", (dice.normal() * noise_a * self._mv_per_a for _ in range(_STRETCH_SAMPLES)))
        angles = (2 * math.pi * mains_hz * _SAMPLE_S * i for i in range(_STRETCH_SAMPLES))
        peak = math.sqrt(2 / (1 + THIRD_HARMONIC**2))
        self._one_amp = array("f", (peak * (math.sin(at) + THIRD_HARMONIC * math.sin(3 * at)) for at in angles))
        self._current_a = -1.0
        self._stretch_mv: list[int] = []

    def window_mv(self, current_a: float) -> list[int]:
        """One window at this RMS current, from a random phase, clipped and rounded to 12 bits."""
        if current_a != self._current_a:
            self._current_a = current_a
            rms_mv = current_a * self._mv_per_a
            inputs_mv = (BIAS_MV + rms_mv * self._one_amp[i] + self._noise_mv[i] for i in range(_STRETCH_SAMPLES))
            self._stretch_mv = [convert(self.bend_mv(input_mv)) for input_mv in inputs_mv]
        start = self._dice.below(_STRETCH_SAMPLES - SAMPLES)
        return self._stretch_mv[start : start + SAMPLES]


def convert(input_mv: float) -> int:
    steps = min(ADC_STEPS, max(0, int(input_mv * ADC_STEPS / FULL_SCALE_MV + 0.5)))
    return steps * FULL_SCALE_MV // ADC_STEPS
