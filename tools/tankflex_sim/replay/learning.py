"""The real estimator watches the log, as a hub would have watched the heater."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tankflex import Controller, Heater
from tankflex.estimate.belief import Belief
from tankflex.model.arrays import Floats
from tankflex.tables.times import DAY_S
from tankflex_sim.replay.history import History

STEP_MIN = 5  # the longest that the controller takes
STEPS_A_DAY = 1440 // STEP_MIN

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Learned:
    controller: Controller
    """Its clock is UTC, and stands for the household's."""
    l_per_h: Floats
    """Litres from the tank in each hour of a weekday and of a weekend day, with shape (2, 24)."""
    loss_w: float
    usable_l: Floats
    """At each step, with shape (days, steps), as is the next."""
    usable_low_l: Floats
    findings: dict[str, int]
    """On how many days each showed."""

    @property
    def daily_l(self) -> float:
        return float(self.l_per_h.sum(axis=1) @ [5 / 7, 2 / 7])


def learn(history: History, heater: Heater, progress: Progress) -> Learned:
    controller = Controller([heater])
    minute_w = history.power_w.reshape(len(history.power_w), STEPS_A_DAY, STEP_MIN)
    energy_wh = minute_w.sum(axis=2, keepdims=True) / 60
    # A minute in which the element ran for a part would teach too low a power.
    last_w = minute_w[:, :, -1:]
    power_w = np.where(
        (last_w > 0.05 * history.element_w) & (last_w < 0.9 * history.element_w), history.element_w, last_w
    )
    usable_l, usable_low_l = np.full((2, *minute_w.shape[:2]), np.nan)
    findings: dict[str, int] = {}
    for day in range(len(minute_w)):
        for step in np.flatnonzero(~np.isnan(power_w[day])).tolist():
            now_s = (history.first_day + day) * DAY_S + (step + 1) * STEP_MIN * 60
            decision = controller.step(now_s, power_w[day, step], energy_wh=energy_wh[day, step], closed=[True])
            usable_l[day, step], usable_low_l[day, step] = decision.usable_l[0], decision.usable_low_l[0]
        for name in (name for name, ids in controller.findings().items() if ids and np.isfinite(usable_l[day]).any()):
            findings[name] = findings.get(name, 0) + 1
        progress((day + 1) / len(minute_w))
    belief = controller.view.estimator
    assert isinstance(belief, Belief)
    l_per_h = controller.view.home(0).l_per_h.reshape(2, 24)
    return Learned(controller, l_per_h, float(belief.loss_w[0]), usable_l, usable_low_l, findings)
