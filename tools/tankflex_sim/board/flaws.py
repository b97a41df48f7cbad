"""What a sound ESP32 on a real supply does wrong. Unlike a fault, the firmware must ride through each of these."""

import math

from .waveform import BIAS_MV, FULL_SCALE_MV, Dice

WILD_SAMPLES, STALLS, BENT_ADC, WANDERING_MAINS = FLAWS = ("wild-samples", "stalls", "bent-adc", "wandering-mains")

# No board has been measured, so these are meant to be worse than one. `tankflex device check` measures a real one.
SAMPLES_PER_WILD = 400  # one window in two has a failed or wild sample
BURST_SHARE = 0.1  # of those, which come in a run
LONGEST_BURST = 12
STALLS_PER_S = 2
LONGEST_STALL_US = 20_000
_BOW_MV = 20  # from a straight line, at 1.5 V from the bias
_KNEE_MV = 2450  # over this, the ADC's gain falls by a quarter


def mains_level(at_s: float) -> float:
    """The supply's voltage as a share of nominal. It wanders between 0.9 and 1.1, within minutes."""
    return 1 + 0.05 * (math.sin(2 * math.pi * at_s / 130) + math.sin(2 * math.pi * at_s / 470))


def bend_mv(input_mv: float) -> float:
    """What is left of the ADC's curve after its factory calibration."""
    swing = (input_mv - BIAS_MV) / 1500
    return input_mv + _BOW_MV * (swing * swing - swing) - max(0, input_mv - _KNEE_MV) / 4


def add_wild_samples(samples_mv: list[int], dice: Dice) -> None:
    """Half are failed reads, for which the ESP32 port gives 0. The rest lie anywhere in the ADC's range."""
    start = dice.below(SAMPLES_PER_WILD)
    if start < len(samples_mv):
        length = 2 + dice.below(LONGEST_BURST - 1) if dice.below(100) < 100 * BURST_SHARE else 1
        has_failed = dice.below(2)
        for index in range(start, min(start + length, len(samples_mv))):
            samples_mv[index] = 0 if has_failed else dice.below(FULL_SCALE_MV + 1)
