"""Contingency reserve: a stated cut under the baseline for a stated time."""

import math

from tankflex.control.controller import Controller
from tankflex.control.inputs import check_amount, check_finite
from tankflex.control.limit import QUARTER_S
from tankflex.plan.forecast import between_quarters_w, forecast_w

_LONGEST_S = 4 * 3600
_FADING_S = 3600  # how long today's difference from the forecast says anything


class Contingency:
    """One event, from `now_s`. The baseline starts at the measured `fleet_w`, and fades into the forecast."""

    def __init__(
        self, controller: Controller, now_s: float, fleet_w: float, cut_w: float, lasting_s: float = 1800
    ) -> None:
        check_finite("fleet_w", fleet_w)
        check_amount("cut_w", cut_w)
        if not 0 < lasting_s <= _LONGEST_S:
            raise ValueError(f"lasting_s is {lasting_s}, but must be over 0 and at most {_LONGEST_S}")
        self._start_s, self._cut_w, self._lasting_s = now_s, cut_w, lasting_s
        self._forecast_s = (now_s // QUARTER_S - 1) * QUARTER_S
        self._forecast_w = forecast_w(controller, self._forecast_s, int(lasting_s // QUARTER_S) + 4)
        self._surprise_w = fleet_w - between_quarters_w(self._forecast_s, self._forecast_w, now_s)

    def baseline_w(self, now_s: float) -> float:
        surprise_w = self._surprise_w * math.exp(-max(now_s - self._start_s, 0) / _FADING_S)
        return between_quarters_w(self._forecast_s, self._forecast_w, now_s) + surprise_w

    def target_w(self, now_s: float) -> float | None:
        """For `Controller.step`. None once it is over: the controller then releases held heaters gradually."""
        if not 0 <= now_s - self._start_s < self._lasting_s:
            return None
        return max(self.baseline_w(now_s) - self._cut_w, 0.0)
