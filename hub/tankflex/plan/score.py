"""How well a regulation signal was followed.

The PJM score follows Manual 12, section 4.5.6, as two public implementations give it. These are the rules from
before October 2025. The window slides every 10 s, one sample of latency is free, and precision is measured against the
hour's mean signal size. A small response of the right shape can pass, so show precision beside every total.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tankflex.model.arrays import Floats

RULES = "PJM's rules from before October 2025"
SAMPLE_S = 10
_WINDOW = 30
_DELAYS = 31
_FLAT = 0.01  # a signal whose standard deviation is under this has no shape to correlate with


@dataclass(frozen=True)
class Score:
    """One hour's score by PJM's rules from before October 2025. Each part is from 0 to 1. A total of 0.75 passes."""

    start_s: int
    band_w: float
    accuracy: float
    delay: float
    precision: float

    @property
    def total(self) -> float:
        return (self.accuracy + self.delay + self.precision) / 3


def pjm_score(start_s: int, band_w: float, signal: Floats, response: Floats) -> Score:
    """Score a response. Both series are shares of the band, every 10 s for at least five minutes."""
    asked = sliding_window_view(signal, _WINDOW)
    given = sliding_window_view(np.pad(response, (0, _DELAYS - 1), mode="edge"), _WINDOW)
    given = given[np.arange(len(asked))[:, None] + np.arange(_DELAYS)]
    asked, given = asked - asked.mean(axis=-1, keepdims=True), given - given.mean(axis=-1, keepdims=True)
    spread = np.linalg.norm(asked, axis=-1)[:, None] * np.linalg.norm(given, axis=-1)
    correlation = np.einsum("wi,wdi->wd", asked, given) / np.maximum(spread, 1e-12)

    ramp = np.linspace(-0.5, 0.5, _WINDOW)
    slope_gap = np.abs((asked @ ramp)[:, None] - given @ ramp) / (ramp @ ramp)
    accuracy = np.clip(np.where(asked.std(axis=-1)[:, None] < _FLAT, 1 - slope_gap, correlation), 0, 1)
    delay = 1 - np.arange(_DELAYS) / (_DELAYS - 1)
    best = (accuracy + delay).argmax(axis=1)
    best_accuracy = accuracy[np.arange(len(best)), best]

    precision = 1 - np.abs(response - signal).mean() / max(np.abs(signal).mean(), _FLAT)
    # With no likeness at any delay there was no response, and so no prompt one.
    best_delay = delay[best] * (best_accuracy > 0)
    return Score(start_s, band_w, float(best_accuracy.mean()), float(best_delay.mean()), max(float(precision), 0.0))


def rms_error(power_w: Floats, target_w: Floats) -> float:
    """Return the RMS error as a share of the mean power."""
    return math.sqrt(np.mean((power_w - target_w) ** 2)) / float(power_w.mean())
