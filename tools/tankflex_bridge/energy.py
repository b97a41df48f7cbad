"""A heater's energy, from a relay's power readings and its unreliable counter.

A counter lags. Passed on as it comes, its energy would arrive while the heater rests, and look like a short run. So
energy is the sum of the power, and what the counter shows to be missing is made up while the heater next runs.
"""

LONGEST_STEP_MS = 20_000  # between readings, over which the power is taken to have been steady
_COUNTER_LAG_MS = 120_000  # counters that move once a minute are common
_LEAST_COMPARED_WH = 200  # twenty steps of the coarsest common counter
_BELIEVED = (0.6, 1.6)  # the counter against the sum. Beyond this it is stuck, or counts in another unit
_MOST_CORRECTION = 0.2  # of the power
_MS_PER_H = 3_600_000


class EnergyCount:
    def __init__(self, most_w: float, lag_ms: int) -> None:
        self.total_wh = 0.0
        """It never falls."""
        self._most_w = most_w
        self._settle_ms = lag_ms + _COUNTER_LAG_MS
        self._at_ms: int | None = None
        self._power_w = 0.0
        self._ran_ms = 0
        self._counter_wh: float | None = None
        self._compared_wh: float | None = None  # the counter at the last comparison, unless it has jumped since
        self._summed_wh = 0.0  # since then
        self._missing_wh = 0.0

    def record(self, now_ms: int, power_w: float, counter_wh: float | None) -> None:
        span_ms = 0 if self._at_ms is None else now_ms - self._at_ms
        most_wh = self._most_w * (span_ms + self._settle_ms) / _MS_PER_H
        step_wh = None
        if counter_wh is not None and self._counter_wh is not None:
            step_wh = counter_wh - self._counter_wh
            if not 0 <= step_wh <= most_wh:
                self._compared_wh = None
                step_wh = counter_wh if 0 <= counter_wh <= most_wh and step_wh < 0 else None  # it started again
        if span_ms > LONGEST_STEP_MS:
            self.add(step_wh or 0)
        else:
            run_wh = self._power_w * span_ms / _MS_PER_H
            correction_wh = max(-_MOST_CORRECTION * run_wh, min(self._missing_wh, _MOST_CORRECTION * run_wh))
            self._missing_wh -= correction_wh
            self.total_wh += correction_wh
            self.add(run_wh)
        if power_w or self._power_w or span_ms > LONGEST_STEP_MS:
            self._ran_ms = now_ms
        if counter_wh is not None and (self._at_ms is None or now_ms - self._ran_ms >= self._settle_ms):
            self._compare(counter_wh)
        self._at_ms, self._power_w, self._counter_wh = now_ms, power_w, counter_wh

    def add(self, energy_wh: float) -> None:
        self.total_wh += energy_wh
        self._summed_wh += energy_wh

    def _compare(self, counter_wh: float) -> None:
        if self._compared_wh is not None:
            if self._summed_wh < _LEAST_COMPARED_WH:
                return
            counted_wh = counter_wh - self._compared_wh
            if _BELIEVED[0] <= counted_wh / self._summed_wh <= _BELIEVED[1]:
                self._missing_wh += counted_wh - self._summed_wh
        self._compared_wh, self._summed_wh = counter_wh, 0
