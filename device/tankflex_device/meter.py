"""From CT samples to power, on or off, and energy."""

import math

from tankflex_protocol.payloads import ALARM_CT_LOST, ALARM_CT_RANGE, ALARM_OVER_CURRENT

from .settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# The ESP32's ADC is linear only in this range, at 11 dB.
LINEAR_LOW_MV = 150
LINEAR_HIGH_MV = 2450
# A divider puts the bias at 1650 mV, or lower to gain headroom. Outside this range, the divider or a wire is broken.
BIAS_LOW_MV = 900
BIAS_HIGH_MV = 2100
MIN_ON_A = 1.5  # a 500 W heater at 280 V draws 1.8 A
OVER_CURRENT = 1.5  # times the nameplate; a high mains voltage and an element's tolerance explain about 1.2
RETAKES = 2  # one burst of interference can reach into two windows, and not into three
_WATT_MS_PER_WH = 3_600_000


def sound_range_mv(samples_mv: list[int], noise_mv: int) -> tuple[int, int]:
    """The range outside which a sample is wild: a failed read, or interference.

    A sine's quartiles lie at 0.71 of its peaks, and a few wild samples hardly move them. This reaches 1.27 peaks.
    """
    ordered_mv, quarter = sorted(samples_mv), len(samples_mv) // 4
    low_mv, high_mv = ordered_mv[quarter], ordered_mv[-1 - quarter]
    reach_mv = (high_mv - low_mv) * 2 // 5 + noise_mv
    return low_mv - reach_mv, high_mv + reach_mv


def without_wild_samples(samples_mv: list[int], noise_mv: int) -> list[int] | None:
    """The window with its wild samples replaced, or None if more than a tenth are wild.

    Half a window away, a whole number of half cycles has passed on either mains. So the sample there is as far from
    the bias as the lost one was, and takes its place.
    """
    low_mv, high_mv = sound_range_mv(samples_mv, noise_mv)
    if low_mv <= min(samples_mv) and max(samples_mv) <= high_mv:
        return samples_mv
    count, wild, mended_mv = len(samples_mv), 0, samples_mv[:]
    for index in range(count):
        if not low_mv <= samples_mv[index] <= high_mv:
            wild += 1
            twin_mv = samples_mv[index - count // 2]
            mended_mv[index] = twin_mv if low_mv <= twin_mv <= high_mv else (low_mv + high_mv) // 2
    return mended_mv if 10 * wild <= count else None


def bias_and_rms_mv(samples_mv: list[int]) -> tuple[int, float]:
    """The mean, and the RMS about it. The sums are whole numbers under 2^30: exact, and off a board's heap."""
    count = len(samples_mv)
    total = sum(samples_mv)
    bias_mv = (total + count // 2) // count
    squares = 0
    for sample in samples_mv:
        sample -= bias_mv
        squares += sample * sample
    rounding_mv = (total - bias_mv * count) / count
    return bias_mv, math.sqrt(max(0.0, squares / count - rounding_mv * rounding_mv))


class Meter:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._on_a = max(MIN_ON_A, 3 * settings.idle_a)
        self._off_a = self._on_a * 2 / 3
        self._max_a = OVER_CURRENT * settings.heater_w / settings.mains_v
        self._noise_mv = round(1000 * self._on_a / settings.ct_a_per_v)
        self._alarm: str | None = None
        self._counted_ms = 0
        self._watt_ms = 0
        self.energy_wh = 0
        self.readings = 0
        self.bias_mv, self.rms_mv = 0, 0.0
        self.power_w: int | None = None
        self.heating: bool | None = None

    def read(
        self, now_ms: int, samples_mv: list[int] | None, retake: "Callable[[], list[int] | None] | None" = None
    ) -> str | None:
        """Judge one window of samples, or None if the ADC failed. Returns the alarm that it deserves, if any.

        A new alarm counts only if the further windows that `retake` gives deserve one too.
        """
        was_heating = self.heating
        self.readings += 1
        alarm = self._judge(samples_mv, was_heating)
        for _ in range(RETAKES):
            if alarm and retake and not self._alarm:
                alarm = self._judge(retake(), was_heating)
        self._alarm = alarm
        self._count(now_ms)
        return alarm

    def forget(self, now_ms: int) -> None:
        """The relay has moved. The 0 W read while it was open must not pass for a cut-out."""
        self._count(now_ms)
        self.power_w = self.heating = None

    def _judge(self, samples_mv: list[int] | None, was_heating: bool | None) -> str | None:
        self.power_w = self.heating = None
        samples_mv = samples_mv and without_wild_samples(samples_mv, self._noise_mv)
        if not samples_mv:
            return ALARM_CT_LOST
        self.bias_mv, self.rms_mv = bias_mv, rms_mv = bias_and_rms_mv(samples_mv)
        if not BIAS_LOW_MV <= bias_mv <= BIAS_HIGH_MV or rms_mv == 0:  # a live ADC always has some noise
            return ALARM_CT_LOST
        settings = self._settings
        read_a = rms_mv * settings.ct_a_per_v / 1000
        self.heating = read_a >= (self._off_a if was_heating else self._on_a)
        if 1.414 * rms_mv >= min(LINEAR_HIGH_MV - bias_mv, bias_mv - LINEAR_LOW_MV):
            return ALARM_CT_RANGE
        # Noise and current are unrelated, so their squares add.
        current_a = math.sqrt(read_a * read_a - settings.idle_a * settings.idle_a) if self.heating else 0
        if current_a > self._max_a:
            return ALARM_OVER_CURRENT
        self.power_w = round(current_a * settings.mains_v)
        return None

    def _count(self, now_ms: int) -> None:
        self._watt_ms += (self.power_w or 0) * (now_ms - self._counted_ms)
        self._counted_ms = now_ms
        self.energy_wh += self._watt_ms // _WATT_MS_PER_WH
        self._watt_ms %= _WATT_MS_PER_WH
