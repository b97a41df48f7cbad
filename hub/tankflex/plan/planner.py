"""Finds the strongest control that a rehearsal shows to be inside the comfort budget."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, time

import numpy as np
from numpy.typing import ArrayLike

from tankflex.control.controller import Controller
from tankflex.control.inputs import Orders, check_amount
from tankflex.control.limit import QUARTER_S
from tankflex.estimate.belief import Belief
from tankflex.model.arrays import Bools, Floats
from tankflex.plan.day_plan import DayPlan
from tankflex.plan.forecast import forecast_w
from tankflex.plan.prices import Prices, saving_per_kwh_h
from tankflex.plan.quarters import day_starts_s, within
from tankflex.plan.rehearsal import Played, Rehearsal

_HOME_DAYS = 3000  # in one rehearsal: its cold litres are then good to about 2 points
_MOST_DAYS = 10
_HALVINGS = 6
_BUDGET_SHARE = 0.8  # rehearsed homes are exactly what the controller believes, and real ones are not
_LIMIT_SLACK = 1.02  # a limit counts as met when the rehearsed peak is within this
_LEAST_FREE_COLD = 0.005  # of all litres: a fleet that never runs cold would otherwise have no budget at all
_WAIT_RANGE = (0.02, 200.0)  # of wait_l_per_kwh_h, at a saving of the day's whole price range in an hour
_LIMITS_TRIED = 3  # between the lowest and none, when a tariff competes with a demand charge for the budget


@dataclass(frozen=True)
class _Option:
    limit_w: float | None
    strength: float
    played: Played


def plan_day(
    controller: Controller,
    day: date,
    *,
    extra_cold: float = 0.1,
    prices: Prices | None = None,
    demand_charge_per_kw: float | None = None,
    paid_peak_w: float = 0.0,
    peak_window: tuple[time, time] = (time(), time()),
    rest_of_site_w: ArrayLike | None = None,
) -> DayPlan:
    """Plan one local day, allowing `extra_cold` more cold litres than without control (0.1 is 10%).

    Without prices, the plan is the lowest peak limit. With them, it is the lowest bill.

    demand_charge_per_kw: what each kW of this day's peak adds to the bill, beyond `paid_peak_w`.
    paid_peak_w: a peak that is already paid for, such as the month's so far. No lower limit is planned.
    peak_window: the local times between which the peak counts; by default all day.
    rest_of_site_w: a forecast of all other load, as one value or one for each quarter-hour. The limit is then
        for the whole site, and `Controller.step` needs `site_w`.
    """
    check_amount("extra_cold", extra_cold)
    check_amount("demand_charge_per_kw", demand_charge_per_kw or 0)
    check_amount("paid_peak_w", paid_peak_w)
    view = controller.view
    heaters, zone = view.heaters, view.zone
    if not isinstance(view.estimator, Belief):
        raise ValueError('planning needs a controller with estimator="belief"')
    if not heaters:
        raise ValueError("the controller has no heaters to plan for")
    starts_s = day_starts_s(day, zone)
    other_w = _rest_of_site_w(rest_of_site_w, len(starts_s))

    # Under prices alone every home acts by itself, so copies of a small fleet can stand side by side.
    limits = prices is None or bool(demand_charge_per_kw)
    homes = min(len(heaters), _HOME_DAYS) if limits else _HOME_DAYS
    rehearsal = Rehearsal(view, starts_s, homes, min(round(_HOME_DAYS / homes), _MOST_DAYS))
    per_kwh, pull = (prices or Prices({})).at(starts_s), np.zeros(len(starts_s))
    if prices and not np.isnan(per_kwh).all():
        saving = saving_per_kwh_h(prices, starts_s)
        pull = saving / max(np.nanmax(per_kwh) - np.nanmin(per_kwh), saving.max() * QUARTER_S / 3600, 1e-12)
    search = _Search(rehearsal, extra_cold, within(starts_s, peak_window, zone), other_w, pull)

    best = search.lowest_limit(paid_peak_w) if limits else search.free
    if pull.any():
        steps = np.arange(_LIMITS_TRIED) / _LIMITS_TRIED
        lowest_w, free_w = best.limit_w, search.peak_w(search.free.played)
        tried_w = [] if lowest_w is None else (lowest_w + steps * (free_w - lowest_w)).tolist()
        for limit_w in (*tried_w, None):
            search.strongest_wait(limit_w)

        def bill(option: _Option) -> float:
            peak_w = max(search.peak_w(option.played), paid_peak_w)
            return _energy_cost(option.played, per_kwh) + (demand_charge_per_kw or 0) * peak_w / 1000

        best = min(search.allowed, key=bill)

    orders, count = search.orders(best.limit_w, best.strength), len(starts_s)
    return DayPlan(
        start_s=int(starts_s[0]),
        forecast_w=forecast_w(controller, int(starts_s[0]), count).tolist(),
        planned_w=best.played.power_w.mean(axis=0)[:count].tolist(),
        limit_w=[order.limit_w for order in orders],
        wait_l_per_kwh_h=[order.wait_l_per_kwh_h for order in orders],
        extra_cold=search.extra_cold(best.played),
    )


class _Search:
    """`pull` is how strongly each quarter-hour's price asks heaters to wait."""

    def __init__(self, rehearsal: Rehearsal, budget: float, counted: Bools, other_w: Floats, pull: Floats) -> None:
        if not counted.any():
            raise ValueError("peak_window holds no quarter-hour's start")
        self._rehearsal, self._budget = rehearsal, budget * _BUDGET_SHARE
        self._counted, self._other_w, self._pull = counted, other_w, pull
        self.free = _Option(None, 0.0, rehearsal.play(None))
        self.allowed = [self.free]  # every option tried that keeps the budget

    def orders(self, limit_w: float | None, strength: float) -> list[Orders]:
        quarters = zip(self._counted.tolist(), self._other_w.tolist(), (strength * self._pull).tolist(), strict=True)
        return [
            Orders(limit_w=limit_w if counted else None, site_w=other_w, wait_l_per_kwh_h=wait or None)
            for counted, other_w, wait in quarters
        ]

    def peak_w(self, played: Played) -> float:
        site_w = played.power_w[:, : len(self._other_w)] + self._other_w
        return float(site_w[:, self._counted].max(axis=1).mean())

    def extra_cold(self, played: Played) -> float:
        free = self.free.played
        return (played.cold_l - free.cold_l) / max(free.cold_l, _LEAST_FREE_COLD * free.drawn_l, 1e-9)

    def lowest_limit(self, least_w: float) -> _Option:
        free_w, least_w = self.peak_w(self.free.played), max(least_w, float(self._other_w[self._counted].max()))
        if least_w >= free_w:
            self.allowed.append(self._play(least_w, 0.0))
            return self.allowed[-1]
        return self._strongest(lambda share: self._play(free_w - share * (free_w - least_w), 0.0))

    def strongest_wait(self, limit_w: float | None) -> _Option:
        weakest, strongest = _WAIT_RANGE
        return self._strongest(lambda share: self._play(limit_w, weakest * (strongest / weakest) ** share))

    def _strongest(self, play: Callable[[float], _Option]) -> _Option:
        """Bisect from 0, the mildest control, to 1."""
        best, low, high = self.free, 0.0, 1.0
        for _ in range(_HALVINGS):
            option = play(middle := (low + high) / 2)
            met = option.limit_w is None or self.peak_w(option.played) <= option.limit_w * _LIMIT_SLACK
            if met and self.extra_cold(option.played) <= self._budget:
                best, low = option, middle
                self.allowed.append(option)
            else:
                high = middle
        return best

    def _play(self, limit_w: float | None, strength: float) -> _Option:
        return _Option(limit_w, strength, self._rehearsal.play(self.orders(limit_w, strength)))


def _energy_cost(played: Played, per_kwh: Floats) -> float:
    """The tail is priced as the day's first hours were, and a missing price as the mean."""
    power_w = played.power_w.mean(axis=0)
    per_kwh = np.resize(np.nan_to_num(per_kwh, nan=float(np.nanmean(per_kwh))), len(power_w))
    return float(per_kwh @ power_w) * QUARTER_S / 3.6e6


def _rest_of_site_w(given_w: ArrayLike | None, quarters: int) -> Floats:
    other_w = np.asarray(0.0 if given_w is None else given_w, dtype=float)
    if other_w.shape not in ((), (quarters,)) or not np.isfinite(other_w).all():
        raise ValueError(f"rest_of_site_w must be one number, or one for each of this day's {quarters} quarter-hours")
    return np.broadcast_to(other_w, quarters)
