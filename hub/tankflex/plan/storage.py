"""The fleet as a virtual battery."""

from dataclasses import dataclass

import numpy as np

from tankflex.control.by_groups import cspi
from tankflex.control.controller import Controller
from tankflex.model.arrays import Floats
from tankflex.model.tank import WH_PER_USABLE_L


@dataclass(frozen=True)
class Battery:
    level: float
    """The available energy level (relay-control thesis, eq. 4.3 and 4.4): 1 if no heater calls, 0 if all cut in."""
    up_w: float
    down_w: float
    up_s: float
    """For how long `up_w` lasts, until the held tanks are full."""
    down_s: float
    """For how long `down_w` lasts, until the tanks that give it have no heat to spare."""


def battery(controller: Controller) -> Battery:
    """As of the controller's last step."""
    view = controller.view
    plates, last_step, callers = view.plates, view.last_step, view.last_step.callers
    rows, level = callers.rows, np.ones(plates.count)
    level[rows] = cspi(last_step.mean_c[rows], plates.low_c[rows], plates.high_c[rows])
    spare_wh = last_step.usable_l[rows] * WH_PER_USABLE_L
    up_w, down_w = callers.power_w(last_step.releasable), callers.power_w(last_step.sheddable)
    return Battery(
        level=max(float(np.average(level, weights=plates.volume_l / plates.power_w)), 0) if plates.count else 1.0,
        up_w=up_w,
        down_w=down_w,
        up_s=3600 * float(owed_wh(controller) @ last_step.releasable) / max(up_w, 1),
        down_s=3600 * float(spare_wh @ last_step.sheddable) / max(down_w, 1),
    )


def owed_wh(controller: Controller) -> Floats:
    """What each calling heater would take before its cut-out."""
    view = controller.view
    rows, plates = view.last_step.callers.rows, view.plates
    return np.asarray((plates.high_c[rows] - view.last_step.mean_c[rows]) * plates.wh_per_k[rows])
