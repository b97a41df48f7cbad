"""The default estimator: the usable hot water in each tank, in litres at 40 °C, with its uncertainty.

A cut-out sets the debt to nothing, and a cut-in to a little more than the thermostat's threshold. In between, expected
draws add to its mean and variance, and heating takes from its mean. `stock.py` turns that into hot and cold water.
"""

from dataclasses import dataclass, replace

import numpy as np

from tankflex.estimate.capacity import STORED_SHARE, Capacity
from tankflex.estimate.habits import Habits
from tankflex.estimate.hindsight import by_draw_chance, drawn_unseen_l, look_back
from tankflex.estimate.layering import Layering
from tankflex.estimate.regularity import Regularity
from tankflex.estimate.stock import Stock, locks_above_l
from tankflex.estimate.supply import Supply
from tankflex.estimate.thermostat import Cycles, Events, Thermostats
from tankflex.model.arrays import Floats, Ints
from tankflex.model.heater import Nameplates
from tankflex.model.memory import Remembers
from tankflex.model.slots import hours_in_slots, slot_at
from tankflex.model.tank import INLET_C, RATED_SHARE, WH_PER_USABLE_L, heat_l, lukewarm_share

QUIET_LOSS_RATIO = 1.7  # a cycle that averages under this many times the typical loss had next to no draws
_QUIET_CYCLE_H = 8.0
_AWAY_H = 12.0  # of such cycles in a row. A holiday must not teach that the home needs no water.
_AWAY_WEIGHT = 0.08
_FREE_SHARE = 0.7  # a call that was heated for this share of its time was as good as not held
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


class Belief(Remembers):
    PER_HEATER = ("debt_l", "variance_l2", "locked_l", "flowing_l", "idle_l", "loss_w", "quiet_h")
    PARTS = ("habits", "regularity", "layering", "capacity", "supply")

    def __init__(self, plates: Nameplates, thermostats: Thermostats) -> None:
        self._plates = plates
        self._thermostats = thermostats
        self.habits = Habits(plates)
        self.regularity = Regularity(plates.count)
        self.layering = Layering(plates)
        self.capacity = Capacity(plates)
        self.supply = Supply(plates)
        self.debt_l: Floats = 0.3 * plates.band_l
        self.variance_l2: Floats = self.debt_l**2
        self.locked_l = np.zeros(plates.count)
        self.flowing_l = np.zeros(plates.count)  # the part of the debt that may still be running from a tap
        self.idle_l = plates.band_l.copy()  # expected since the cut-out; a new heater is mid-cycle
        self.loss_w = plates.loss_w.copy()
        self.quiet_h = np.zeros(plates.count)
        self._learned: Stock | None = None

    def stock(self) -> Stock:
        """Every tank as it is now."""
        self._learned = self._learned or self._learned_stock()
        return replace(
            self._learned,
            debt_l=self.debt_l,
            variance_l2=self.variance_l2,
            locked_l=self.locked_l,
            element_l_per_h=self._thermostats.element_w / WH_PER_USABLE_L,
        )

    def changed(self) -> None:
        """Call this after anything that was learned is changed from outside."""
        self.layering.judge()
        self._learned = None

    def ran_short(self, row: int) -> None:
        self.capacity.ran_short(row)
        self._learned = None

    def _learned_stock(self) -> Stock:
        capacity, mixing = self.capacity, self.layering.mixing
        nameplate_l = capacity.nameplate_l(mixing)
        return Stock(
            self.debt_l,
            self.variance_l2,
            self.locked_l,
            capacity_l=nameplate_l * capacity.size * (1 - capacity.reserve),
            capacity_variance_l2=nameplate_l**2 * capacity.size_variance,
            storage_l=STORED_SHARE * self._plates.heat_l * capacity.size,
            locks_above_l=locks_above_l(self._plates.heat_l, lukewarm_share(self._plates.high_c), mixing),
            mixing=mixing,
            cut_in_l=self.layering.cut_in_l(),
            spread_l=self.regularity.spread_l(self.habits.level) + self.habits.doubt_l(self.regularity.fleet_spread_l),
            loss_l_per_h=self.loss_w / WH_PER_USABLE_L,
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
            usable_low_l=np.maximum(left_l - np.sqrt(doubt_l**2 + 2.7 * stock.capacity_variance_l2), 0),
        )

    def full_l(self) -> Floats:
        """What each tank gives when it is full and is drawn at once."""
        plates, mixing = self._plates, self.layering.mixing
        usable = 1 - lukewarm_share(plates.high_c)
        stratified = np.minimum(RATED_SHARE, 4 * usable)
        return np.asarray(plates.heat_l * self.capacity.size * (stratified + mixing * (usable - stratified)))

    def l_per_h(self, rows: Ints) -> Floats:
        """Litres at 40 °C by (home, slot)."""
        return self.habits.l_per_h(rows)

    def coming_l(self, local_h: float, horizons_h: Floats) -> Floats:
        """The litres expected from now to each horizon, by (horizon, home)."""
        hours = hours_in_slots(np.array([local_h]), local_h + horizons_h)
        slots = np.flatnonzero(hours.any(axis=0))
        return np.asarray(hours[:, slots].astype(np.float32) @ self.habits.l_per_h(slots=slots).T)

    def expected_w(self, slot: int, rows: Ints | slice = slice(None)) -> float:
        """These homes' mean use of heat in a slot."""
        drawn_l = self.habits.l_per_h(rows, np.array([slot])).sum(dtype=float)
        return float(drawn_l * WH_PER_USABLE_L + self.loss_w[rows].sum())

    def daily_wh(self, rows: Ints | slice = slice(None)) -> float:
        """These homes' mean use of heat in a day."""
        return float(self.habits.daily_l(rows).sum() * WH_PER_USABLE_L + 24 * self.loss_w[rows].sum())

    def hourly_use_w(self) -> Floats:
        """The fleet's mean use of heat in every slot."""
        return np.asarray(self.habits.l_per_h().sum(axis=0, dtype=float) * WH_PER_USABLE_L + self.loss_w.sum())

    def _lost_and_room_l(self, rows: Ints, idle_h: Floats, cut_in_l: Floats) -> tuple[Floats, Floats]:
        """The standing loss of a pause, and what could be drawn beside it without a cut-in."""
        band_l = np.maximum(self._plates.band_l[rows], cut_in_l)
        lost_l = np.minimum(self.loss_w[rows] * idle_h / WH_PER_USABLE_L, band_l)
        return lost_l, cut_in_l * (1 - lost_l / band_l)

    def _cut_in(self, rows: Ints, stock: Stock, l_per_h: Floats, unseen_h: Floats) -> None:
        lost_l, room_l = self._lost_and_room_l(rows, self._thermostats.idle_s[rows] / 3600, stock.cut_in_l)
        by_draw, cause_l = by_draw_chance(l_per_h, stock.loss_l_per_h), self.regularity.cause_l(rows)
        self.flowing_l[rows] = by_draw * cause_l
        self.flowing_l[rows] = by_draw * cause_l
        self.debt_l[rows] = lost_l + room_l + by_draw * cause_l + l_per_h * unseen_h
        cause_l2 = by_draw * (1 + _CAUSE_VARIANCE - by_draw) * cause_l**2
        self.variance_l2[rows] = cause_l2 + stock.spread_l * l_per_h * unseen_h + (0.1 * room_l) ** 2 + 1

    def _heat(self, rows: Ints, heated_l: Floats, stock: Stock) -> None:
        """The cut-out has not come, which rules out the smallest debts. What is left tends to one draw's size."""
        debt_l, variance_l2 = np.maximum(self.debt_l[rows], 1), self.variance_l2[rows]
        hazard = np.clip((np.sqrt(variance_l2) / debt_l - 0.35) / 0.65, 0, 1.3)  # times the debt, as for a cut normal
        one_draw_l2 = (0.6 * stock.spread_l) ** 2
        towards_l2 = np.where(
            variance_l2 > one_draw_l2, np.minimum(variance_l2 - debt_l**2, 0), one_draw_l2 - variance_l2
        )
        variance_l2 = np.maximum(
            variance_l2 + towards_l2 * np.minimum(hazard * heated_l / debt_l, 0.5), variance_l2 / 2
        )
        debt_l = np.maximum(debt_l - heated_l * (1 - hazard), 0.7 * np.sqrt(variance_l2))
        self.debt_l[rows], self.variance_l2[rows] = np.minimum(debt_l, self._plates.heat_l[rows]), variance_l2
        self.locked_l[rows] = replace(stock, debt_l=debt_l, variance_l2=variance_l2).with_locked(heated_l).locked_l

    def _learn(self, cycles: Cycles, local_h: float, stock: Stock) -> None:
        rows, cycle_h, heated_l = cycles.rows, cycles.idle_h + cycles.call_h, cycles.heated_wh / WH_PER_USABLE_L
        cut_off = self.supply.cut[rows]
        self._learn_loss(cycles)
        lost_l, room_l = self._lost_and_room_l(rows, cycles.idle_h, stock.cut_in_l)
        lost_l = np.where(cut_off, stock.loss_l_per_h * cycles.idle_h, lost_l)
        # While it waits, a tank lacks about half of the cycle's heat, and loses so much less.
        lost_l += stock.loss_l_per_h * cycles.call_h * np.maximum(1 - heated_l / 2 / stock.storage_l, 0.5)
        drawn_l, cause_l = np.maximum(heated_l - lost_l, 0), self.regularity.cause_l(rows)
        l_per_h = self.habits.l_per_h(rows)
        if cut_off.any():  # their runs show when the supply came back, and not when water was drawn
            l_per_h[cut_off] = self.habits.forget_hours(rows[cut_off])
        seen = look_back(cycles, local_h, drawn_l, l_per_h, stock.loss_l_per_h, room_l, cause_l, cut_off)

        at_home = self.quiet_h[rows] < _AWAY_H
        self.habits.learn(
            rows,
            seen.drawn_l,
            seen.hours,
            seen.timed,
            np.where(at_home, 1, _AWAY_WEIGHT),
            self.regularity.fleet_spread_l,
        )
        self.regularity.learn_spread(rows[at_home], drawn_l[at_home], seen.expected_l[at_home], cycle_h[at_home])
        free = (cycles.heating_share > _FREE_SHARE) & ~cut_off
        # A run ends early when little is drawn during it, so only half of what was expected then is taken off.
        excess_l = drawn_l - np.minimum(room_l, drawn_l) - seen.call_l / 2
        telling = free & at_home
        self.regularity.learn_cause(rows[telling], excess_l[telling], seen.by_draw[telling])
        self.layering.learn(rows, heated_l, free)

        last_run_l = np.minimum(cycles.last_run_h * stock.element_l_per_h, heated_l)
        # Draws during a run that was never held are what made it long, so it says little of the depth.
        during_l = np.maximum(seen.last_run_l, free * 0.3 * last_run_l)
        deepest = replace(stock, debt_l=last_run_l - during_l, variance_l2=stock.spread_l * during_l)
        before_l = np.maximum(seen.call_l - seen.last_run_l, 0) + cause_l
        foreseen_l = lost_l + room_l + before_l - (heated_l - last_run_l)
        foreseen = replace(stock, debt_l=foreseen_l, variance_l2=stock.spread_l * before_l)
        self.capacity.learn(rows, cycle_h, deepest, foreseen, self.layering.mixing[rows])
        self._learned = None

    def _learn_loss(self, cycles: Cycles) -> None:
        """The loss shows only in a cycle without draws. Any other long cycle bounds it from above."""
        rows, cycle_h = cycles.rows, cycles.idle_h + cycles.call_h
        mean_w, typical_w = cycles.heated_wh / np.maximum(cycle_h, 1e-3), self._plates.loss_w[rows]
        quiet = mean_w < QUIET_LOSS_RATIO * typical_w
        self.quiet_h[rows] = (self.quiet_h[rows] + cycle_h) * quiet
        gain = (quiet & (cycle_h > _QUIET_CYCLE_H)) * np.where(mean_w < self.loss_w[rows], 0.7, 0.25)
        self.loss_w[rows] += gain * (np.maximum(mean_w, 0.2 * typical_w) - self.loss_w[rows])
