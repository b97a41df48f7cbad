"""Between two steps, thermostats cut in and out unbidden. What they have added lately is expected again."""

import math

from tankflex.model.memory import Remembers

_MEMORY_S = 600
_MOST_GAIN = 0.3


class Drift(Remembers):
    FLEET_WIDE = ("commanded_w", "drift_w")

    def __init__(self) -> None:
        self.commanded_w = 0.0  # what the previous decision let run; NaN if it was not for these heaters
        self.drift_w = 0.0

    def observe(self, step_s: float, mean_w: float) -> None:
        """Take the elements' mean power since the previous decision."""
        if not math.isnan(self.commanded_w):
            self.drift_w += (mean_w - self.commanded_w - self.drift_w) * min(step_s / _MEMORY_S, _MOST_GAIN)

    def carry_over(self, kept_share: float) -> None:
        """To other heaters, of which this share of the former ones is part. The change in power is no drift."""
        self.commanded_w = math.nan
        self.drift_w *= kept_share
