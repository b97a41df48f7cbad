"""Held heaters return gradually, so that the rebound stays under the peak that the fleet would make by itself."""

from collections.abc import Callable

from tankflex.model.memory import Remembers
from tankflex.model.slots import SLOTS

_RAMP_S = 1200  # to climb from nothing to the fleet's own peak
_CHEAP_RAMP_S = 1800  # to start every element
_PEAK_SHARE = 0.8  # of the busiest hour's expected use of heat
# A fleet that stays busier than expected must still get its heaters back. Between these times, the ceiling lifts.
_PATIENCE_S = (90 * 60, 150 * 60)
_PEAK_REFRESH_S = 3600


class Release(Remembers):
    FLEET_WIDE = ("peak_w", "peak_age_s", "releasing_s")

    def __init__(self) -> None:
        self.peak_w = 0.0
        self.peak_age_s = float("inf")
        self.releasing_s = 0.0

    @property
    def quiet_peak_w(self) -> float:
        return _PEAK_SHARE * self.peak_w

    def refresh(self, step_s: float, holding: bool, expected_w: Callable[[int], float]) -> None:
        self.peak_age_s += step_s
        if holding and self.peak_age_s >= _PEAK_REFRESH_S:
            self.peak_w, self.peak_age_s = max(map(expected_w, range(SLOTS))), 0.0

    def ceiling_w(self, step_s: float, running_w: float, held_w: float) -> float:
        """The fleet's power up to which held heaters may be released now.

        `running_w` is what runs now, or what the previous decision let run if that is more.
        """
        ramp_w = running_w + self.peak_w * step_s / _RAMP_S
        ceiling_w = min(ramp_w, self.quiet_peak_w)
        if self.releasing_s < _PATIENCE_S[0]:
            return ceiling_w
        return max(ceiling_w, running_w + held_w * step_s / max(_PATIENCE_S[1] - self.releasing_s, step_s, 1))

    @staticmethod
    def ramp_w(step_s: float, running_w: float, elements_w: float) -> float:
        """The same when cheap hours begin. A peak is then wanted, but no sudden step."""
        return running_w + elements_w * step_s / _CHEAP_RAMP_S

    def record(self, step_s: float, releasing: bool) -> None:
        self.releasing_s = self.releasing_s + step_s if releasing else 0.0
