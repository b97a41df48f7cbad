"""The lowest power on which a fleet can live day after day, and what happens to a limit that lies under it.

Such a limit is obeyed for as long as the tanks can bridge it. After that the fleet gets its lasting power, the most
urgent heaters first. If it waited until tanks were about to run out, all would do so in the same busy hour, and an
impossible limit would cut the peak less than a possible one. The constants were chosen on seed 1 of the fleets.
"""

import math

import numpy as np

from tankflex.estimate.belief import Belief
from tankflex.model.memory import Remembers
from tankflex.model.tank import WH_PER_USABLE_L

_MARGIN_L = 70.0  # a tank with less than this left must be served at once
_USABLE_SHARE = 0.4  # of the rest can be used on average, when all must be served in time
_LEAST_OVER_MEAN = 1.1  # tanks that never catch up would all meet the 24 h rule at once
_BRIDGING_SHARE = 0.6  # of the usable storage
_CATCHING_UP_S = 6 * 3600  # with nobody held
_REFRESH_S = 3600


def lasting_power_w(belief: Belief) -> float:
    """No run of a weekday's hours may drain the usable storage."""
    use_w = belief.hourly_use_w()[:24]
    used_wh, hours = np.cumsum(np.tile(use_w, 2)), np.arange(1, 25)
    windows_wh = used_wh[np.arange(24)[:, None] + hours] - used_wh[:24, None]
    return max(float(((windows_wh - _usable_wh(belief)) / hours).max()), _LEAST_OVER_MEAN * float(use_w.mean()))


def bridging_wh(belief: Belief) -> float:
    """By how much energy the fleet may fall behind its lasting power."""
    return _BRIDGING_SHARE * _usable_wh(belief)


def _usable_wh(belief: Belief) -> float:
    capacity_l = belief.stock().capacity_l
    return _USABLE_SHARE * float(np.maximum(capacity_l - _MARGIN_L, capacity_l / 10).sum()) * WH_PER_USABLE_L


class Lasting(Remembers):
    FLEET_WIDE = ("power_w", "bridging_wh", "age_s", "behind_share", "drained")

    def __init__(self) -> None:
        self.power_w = self.bridging_wh = 0.0
        self.age_s = math.inf
        self.behind_share = 0.0  # of `bridging_wh`
        self.drained = 0.0  # 1 from when that is used up, until half of it is back

    def least_w(self, belief: Belief, step_s: float, running_w: float, holding: bool) -> float:
        """The power that the heaters get whatever the limit. `holding` says that some are held, and not for a price."""
        self.age_s += step_s
        if not (holding or self.behind_share):
            return 0.0
        if self.age_s >= _REFRESH_S:
            self.power_w, self.bridging_wh, self.age_s = lasting_power_w(belief), bridging_wh(belief), 0.0
        if holding:
            self.behind_share += (self.power_w - running_w) * step_s / 3600 / self.bridging_wh
        else:
            self.behind_share -= step_s / _CATCHING_UP_S
        self.behind_share = min(max(self.behind_share, 0), 1)
        self.drained = float(self.behind_share >= (0.5 if self.drained else 1))
        return self.power_w * self.drained
