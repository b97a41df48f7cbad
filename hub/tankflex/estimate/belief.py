"""The default estimator: the usable hot water in each tank, in litres at 40 °C, with its uncertainty.

A cut-out sets the debt to nothing, and a cut-in to a little more than the thermostat's threshold. In between, expected
draws add to its mean and variance, and heating takes from its mean. `stock.py` turns that into hot and cold water.
"""

from dataclasses import dataclass, replace

import numpy as np

from tankflex.estimate.hindsight import by_draw_chance, drawn_unseen_l
from tankflex.estimate.stock import Stock
from tankflex.estimate.thermostat import Events, Thermostats
from tankflex.estimate.traits import Traits
from tankflex.model.arrays import Floats, Ints
from tankflex.model.heater import Nameplates
from tankflex.model.slots import slot_at
from tankflex.model.tank import INLET_C, WH_PER_USABLE_L, heat_l

_CAUSE_VARIANCE = 2.0  # of a cause's size, in its mean squared: most are taps, and a few are baths
_FLOWING_S = 300.0  # for which the draw that caused a cut-in runs on
_LOW_DEVIATIONS = 1.8  # from the mean to the 5th percentile of a skewed debt
_HIDDEN_K = (1.0, 5.0)  # what `floor_c` allows for water under the element, in a mixed and in a stratified tank


@dataclass(frozen=True)
class Estimates:
    """What `Decision` tells of each tank."""

    mean_c: Floats
    floor_c: Floats
    usable_l: Floats
    usable_low_l: Floats

    @classmethod
    def of_mixed_tanks(cls, plates: Nameplates, mean_c: Floats) -> "Estimates":
        usable_l = np.maximum(heat_l(plates.volume_l, mean_c) - plates.volume_l, 0)
        return cls(mean_c.copy(), mean_c.copy(), usable_l, usable_l.copy())


class Belief(Traits):
    PER_HEATER = (*Traits.PER_HEATER, "debt_l", "variance_l2", "locked_l", "flowing_l", "idle_l")

    def __init__(self, plates: Nameplates, thermostats: Thermostats) -> None:
        super().__init__(plates)
        self._thermostats = thermostats
        self.debt_l: Floats = 0.3 * plates.band_l
        self.variance_l2: Floats = self.debt_l**2
        self.locked_l = np.zeros(plates.count)
        self.flowing_l = np.zeros(plates.count)  # the part of the debt that may still be running from a tap
        self.idle_l = plates.band_l.copy()  # expected since the cut-out; a new heater is mid-cycle

    def stock(self) -> Stock:
        """Every tank as it is now."""
        return replace(
            self.full_stock(),
            debt_l=self.debt_l,
            variance_l2=self.variance_l2,
            locked_l=self.locked_l,
            element_l_per_h=self._thermostats.element_w / WH_PER_USABLE_L,
        )

    def update(self, events: Events) -> None:
        self.supply.learn(events)
        stock, thermostats = self.stock(), self._thermostats
        l_per_h = self.habits.l_per_h(slots=np.array([slot_at(events.local_h)]))[:, 0]
        step_h, doubted = events.step_s / 3600, self.supply.doubted(thermostats.idle_s)
        self.idle_l += l_per_h * step_h
        self.flowing_l *= np.exp(-events.step_s / _FLOWING_S)
        stock = stock.after_draws(l_per_h * step_h, step_h)
        self.debt_l, self.variance_l2 = np.minimum(stock.debt_l, stock.storage_l), stock.variance_l2
        np.minimum(self.variance_l2, stock.storage_l**2 / 4, out=self.variance_l2)

        if len(rows := events.cut_in[~doubted[events.cut_in]]):
            self._cut_in(rows, stock[rows], l_per_h[rows], events.unseen_h[~doubted[events.cut_in]])
        if len(rows := np.flatnonzero(events.heated_wh * thermostats.calling)):
            self._heat(rows, events.heated_wh[rows] / WH_PER_USABLE_L, stock[rows])
        if len(events.cycles.rows):
            self._learn(events.cycles, events.local_h, stock[events.cycles.rows])
        full = events.cut_out
        if len(events.unpowered):
            full = np.setdiff1d(full, events.unpowered[doubted[events.unpowered]])
        for state in self.debt_l, self.variance_l2, self.locked_l, self.flowing_l, self.idle_l:
            state[full] = 0

        # An idle thermostat says that little was drawn.
        idle = np.flatnonzero(~thermostats.calling & ~doubted)
        lost_l, room_l = self._lost_and_room_l(idle, thermostats.idle_s[idle] / 3600, stock.cut_in_l[idle])
        drawn_l = drawn_unseen_l(self.idle_l[idle], room_l)
        self.debt_l[idle], self.variance_l2[idle] = lost_l + drawn_l, drawn_l * room_l / 4

    def estimates(self) -> Estimates:
        stock, plates, mixing = self.stock(), self._plates, self.layering.mixing
        doubt_l = _LOW_DEVIATIONS * np.sqrt(self.variance_l2)
        k_per_l = WH_PER_USABLE_L / plates.wh_per_k
        mean_c = np.maximum(plates.high_c - self.debt_l * k_per_l, INLET_C)
        hidden_k = _HIDDEN_K[1] + mixing * (_HIDDEN_K[0] - _HIDDEN_K[1])
        capacity_l = stock.capacity_l / (1 - self.capacity.reserve)
        left_l = capacity_l - self.debt_l - self.locked_l
        return Estimates(
            mean_c,
            np.maximum(mean_c - doubt_l * k_per_l - hidden_k, INLET_C),
            usable_l=np.maximum(left_l, 0) / capacity_l * self.full_l(),
            usable_low_l=np.maximum(left_l - np.sqrt(doubt_l**2 + 1.65**2 * stock.capacity_variance_l2), 0),
        )

    def _cut_in(self, rows: Ints, stock: Stock, l_per_h: Floats, unseen_h: Floats) -> None:
        lost_l, room_l = self._lost_and_room_l(rows, self._thermostats.idle_s[rows] / 3600, stock.cut_in_l)
        by_draw, cause_l = by_draw_chance(l_per_h, stock.loss_l_per_h), self.regularity.cause_l(rows)
        self.flowing_l[rows] = by_draw * cause_l
        self.debt_l[rows] = lost_l + room_l + by_draw * cause_l + l_per_h * unseen_h
        cause_l2 = by_draw * (1 + _CAUSE_VARIANCE - by_draw) * cause_l**2
        self.variance_l2[rows] = cause_l2 + stock.spread_l * l_per_h * unseen_h + (0.1 * room_l) ** 2 + 1

    def _heat(self, rows: Ints, heated_l: Floats, stock: Stock) -> None:
        """The cut-out has not come, which rules out the smallest debts. What is left tends to one draw's size."""
        debt_l, variance_l2 = np.maximum(self.debt_l[rows], 1), self.variance_l2[rows]
        # The chance of a cut-out in the next litre, times the debt. This line fits a normal distribution cut at 0.
        hazard = np.clip((np.sqrt(variance_l2) / debt_l - 0.35) / 0.65, 0, 1.3)
        one_draw_l2 = (0.6 * stock.spread_l) ** 2
        narrowing_l2 = np.minimum(variance_l2 - debt_l**2, 0)
        change_l2 = np.where(variance_l2 > one_draw_l2, narrowing_l2, one_draw_l2 - variance_l2)
        change_l2 *= np.minimum(hazard * heated_l / debt_l, 0.5)
        variance_l2 = np.maximum(variance_l2 + change_l2, variance_l2 / 2)
        debt_l = np.maximum(debt_l - heated_l * (1 - hazard), 0.7 * np.sqrt(variance_l2))
        self.debt_l[rows], self.variance_l2[rows] = np.minimum(debt_l, self._plates.heat_l[rows]), variance_l2
        self.locked_l[rows] = replace(stock, debt_l=debt_l, variance_l2=variance_l2).with_locked(heated_l).locked_l
