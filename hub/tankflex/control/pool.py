"""One limit or target over several controllers. Each offers one small curve, and one level goes back to all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tankflex.control.controller import Controller, inside
from tankflex.control.drift import Drift
from tankflex.control.inputs import LONGEST_STEP_S, Clearing, Orders
from tankflex.control.limit import QuarterHour
from tankflex.model.arrays import Floats, Ints

_POINTS = 64


@dataclass(frozen=True)
class Offer:
    """A controller's heaters at its last step. It names no home."""

    levels: list[float]
    """Urgencies, rising."""
    offered_w: list[float]
    """The power that can wait at each of these urgencies or under it."""
    calling_w: float
    running_w: float
    heated_w: float
    background_w: float
    idle_elements_w: float
    element_w: float

    def left_w(self, level: float) -> float:
        """All that these heaters use once those under the level wait."""
        waiting_w = float(np.interp(level, self.levels, self.offered_w, left=0)) if self.levels else 0.0
        return self.calling_w - waiting_w + self.background_w


def offer(controller: Controller) -> Offer:
    dispatch = inside(controller)[1]
    standing, callers = dispatch.standing, dispatch.standing.callers
    free = np.flatnonzero(callers.free)
    free = free[np.argsort(callers.ranks.urgency[free], kind="stable")]
    points = _points(len(free))
    return Offer(
        levels=callers.ranks.urgency[free][points].tolist(),
        offered_w=np.cumsum(callers.load_w[free])[points].tolist(),
        calling_w=float(callers.load_w.sum()),
        running_w=callers.power_w(standing.closed),
        heated_w=standing.heated_w,
        background_w=standing.background_w,
        idle_elements_w=dispatch.idle_elements_w(),
        element_w=dispatch.mean_element_w(),
    )


def merged(offers: Sequence[Offer]) -> Offer:
    """One curve for several controllers, no longer than that of one."""
    levels, offered_w = _summed(offers)
    points = _points(len(levels))
    sums = ("calling_w", "running_w", "heated_w", "background_w", "idle_elements_w")
    return Offer(
        levels[points].tolist(),
        offered_w[points].tolist(),
        element_w=max((each.element_w for each in offers), default=0.0),
        **{name: float(sum(getattr(each, name) for each in offers)) for name in sums},
    )


class Pool:
    """Offers are one step old when their level takes effect. What that has cost lately is allowed for."""

    def __init__(self) -> None:
        self._quarter = QuarterHour()
        self._drift = Drift()
        self._last_s = math.nan
        self._expected_w: list[float] = []

    def clear(
        self,
        now_s: float,
        offers: Sequence[Offer],
        *,
        limit_w: float | None = None,
        target_w: float | None = None,
        site_w: float | None = None,
    ) -> Clearing | None:
        """The `clearing` for every member's step at `now_s`. Call it each round, with or without an order."""
        Orders(limit_w, target_w)

        def total(name: str) -> float:
            return sum(getattr(each, name) for each in offers)

        elapsed_s = 0.0 if math.isnan(self._last_s) else max(now_s - self._last_s, 0.0)
        step_s, self._last_s = min(elapsed_s, LONGEST_STEP_S), now_s
        heated_w, background_w = total("heated_w"), total("background_w")
        other_w = background_w + self._quarter.read_site(elapsed_s, site_w, total("running_w") + background_w)
        self._quarter.add(now_s, elapsed_s, heated_w + other_w)
        if len(self._expected_w) == 2:  # an offer meters the step before its own
            self._drift.commanded_w = self._expected_w.pop(0)
            self._drift.observe(step_s, heated_w)

        room_w = math.inf if target_w is None else target_w - background_w - self._drift.drift_w
        if limit_w is not None:
            element_w = max((each.element_w for each in offers), default=0.0)
            allowed_w = self._quarter.allowed_w(now_s, step_s, limit_w, element_w, total("idle_elements_w"))
            room_w = min(room_w, allowed_w - other_w - max(self._drift.drift_w, 0))
        level, waiting_w = _level(offers, total("calling_w") - room_w)
        binding = target_w is not None or waiting_w > 0
        self._expected_w.append(total("calling_w") - waiting_w if binding else total("running_w"))
        return Clearing(level, tracking=target_w is not None) if binding else None


def _points(count: int) -> Ints:
    return np.unique(np.linspace(0, count - 1, min(count, _POINTS)).round().astype(np.intp))


def _summed(offers: Sequence[Offer]) -> tuple[Floats, Floats]:
    levels = np.unique([level for each in offers for level in each.levels])
    curves_w = (np.interp(levels, each.levels, each.offered_w, left=0) for each in offers if each.levels)
    return levels, sum(curves_w, np.zeros(len(levels)))


def _level(offers: Sequence[Offer], wanted_w: float) -> tuple[float, float]:
    """The lowest level under which `wanted_w` waits, or all that can, and how much then does."""
    levels, offered_w = _summed(offers)
    if wanted_w <= 0 or not len(levels):
        return -np.finfo(float).max.item(), 0.0
    level = float(np.interp(wanted_w, offered_w, levels))
    return math.nextafter(level, math.inf), min(wanted_w, float(offered_w[-1]))
