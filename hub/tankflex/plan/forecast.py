"""The baseline: what the fleet would use with no control."""

import numpy as np

from tankflex.control.controller import Controller
from tankflex.control.limit import QUARTER_S
from tankflex.model.arrays import Floats
from tankflex.plan.rehearsal import Rehearsal

_HOMES = 10_000  # a quarter-hour's mean is then good to about 4%
WARM_UP_QUARTERS = 8


def rehearsal_from(controller: Controller, start_s: float, quarters: int, homes: int) -> Rehearsal:
    """It begins `WARM_UP_QUARTERS` before the clock quarter-hour that holds `start_s`."""
    starts_s = (int(start_s // QUARTER_S) + np.arange(-WARM_UP_QUARTERS, quarters)) * QUARTER_S
    return Rehearsal(controller.view, starts_s, homes, days=1)


def forecast_w(controller: Controller, start_s: float, quarters: int) -> Floats:
    """The expected uncontrolled load in each clock quarter-hour, from the one that holds `start_s`."""
    if not controller.ids:
        return np.zeros(quarters)
    played = rehearsal_from(controller, start_s, quarters, _HOMES).play(None)
    return played.power_w[0, WARM_UP_QUARTERS : WARM_UP_QUARTERS + quarters]


def between_quarters_w(start_s: float, quarter_w: Floats | list[float], now_s: float) -> float:
    """A smooth line through the means of the quarter-hours from `start_s`."""
    return float(np.interp((now_s - start_s) / QUARTER_S - 0.5, np.arange(len(quarter_w)), quarter_w))
