"""Relays worked by a rule that knows every mixed tank's temperature and every coming draw. No real hub does.

It is no optimum, but it can be reached, so the best that foresight allows lies between it and `foresight`'s bound.
"""

import numpy as np

from tankflex.model.arrays import Floats
from tankflex.model.tank import COLD_C, WH_PER_L_K
from tankflex_sim.tanks import Tanks, TankSpecs


def needed_c(specs: TankSpecs, drawn_l: Floats) -> Floats:
    """For each minute and tank, the least temperature from which steady heating keeps every later draw warm.

    It is at most the cut-out. Standing loss is left out.
    """
    k_per_min = specs.power_w / 60 / (specs.volume_l * WH_PER_L_K)
    needed, later_c = np.empty(drawn_l.shape), np.zeros(drawn_l.shape[1])
    for minute in reversed(range(len(drawn_l))):
        after_c = np.maximum(later_c - k_per_min, np.where(drawn_l[minute] > 0, COLD_C, specs.inlet_c))
        before_c = specs.inlet_c + (after_c - specs.inlet_c) * np.exp(drawn_l[minute] / specs.volume_l)
        later_c = needed[minute] = np.minimum(before_c, specs.high_c)
    return needed


def heat_the_neediest(tanks: Tanks, drawn_l: Floats, needed: Floats, limits_w: Floats) -> tuple[Floats, Floats]:
    """Each minute, the calling heaters with the least to spare share its limit. Gives its power and cold litres."""
    power_w, cold_l = np.zeros((2, len(drawn_l)))
    for minute, limit_w in enumerate(limits_w):
        calling = np.flatnonzero(tanks.calling)
        calling = calling[np.argsort((tanks.mean_c - needed[minute])[calling])]
        closed = np.ones(drawn_l.shape[1], dtype=bool)
        closed[calling] = np.cumsum(tanks.element_w[calling]) <= limit_w
        energy_wh, cold = tanks.step(60, drawn_l[minute], closed)
        power_w[minute], cold_l[minute] = 60 * energy_wh.sum(), cold.sum()
    return power_w, cold_l
