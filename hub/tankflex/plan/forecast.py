"""The baseline: what the fleet would use with no control."""

import numpy as np

from tankflex.control.controller import Controller
from tankflex.control.limit import QUARTER_S
from tankflex.model.arrays import Floats
from tankflex.plan.rehearsal import Played, Rehearsal

_HOMES = 10_000  # a quarter-hour's mean is then good to about 2%
_FEWEST_HOMES, _COPIES = 1500, 100  # a few heaters stray far from any forecast, so theirs need not be as exact
WARM_UP_QUARTERS = 8


def rehearsal_from(controller: Controller, start_s: float, quarters: int, homes: int) -> Rehearsal:
    """It begins `WARM_UP_QUARTERS` before the clock quarter-hour that holds `start_s`."""
    starts_s = (int(start_s // QUARTER_S) + np.arange(-WARM_UP_QUARTERS, quarters)) * QUARTER_S
    return Rehearsal(controller.view, starts_s, homes)


def forecast_w(controller: Controller, start_s: float, quarters: int) -> Floats:
    """The expected uncontrolled load in each clock quarter-hour, from the one that holds `start_s`."""
    if not controller.view.heaters:
        return np.zeros(quarters)
    return uncontrolled(controller, start_s, quarters).power_w[WARM_UP_QUARTERS:]


def uncontrolled(controller: Controller, start_s: float, quarters: int) -> Played:
    homes = min(max(_COPIES * len(controller.view.heaters), _FEWEST_HOMES), _HOMES)
    return rehearsal_from(controller, start_s, quarters, homes).play()


def between_quarters_w(start_s: float, quarter_w: Floats | list[float], now_s: float) -> float:
    """A smooth line through the means of the quarter-hours from `start_s`."""
    return float(np.interp((now_s - start_s) / QUARTER_S - 0.5, np.arange(len(quarter_w)), quarter_w))
