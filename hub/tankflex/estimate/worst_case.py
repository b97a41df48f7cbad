"""The estimator of the relay-control thesis, chapter 2. Equation numbers are its own."""

import numpy as np

from tankflex.estimate.activity import worst_case_draws
from tankflex.estimate.belief import Belief, Estimates
from tankflex.estimate.thermostat import Cycles, Events, Thermostats
from tankflex.model.arrays import Amount, Floats, Ints
from tankflex.model.draws import HOURLY_SHARE, daily_l
from tankflex.model.heater import Nameplates
from tankflex.model.memory import Remembers
from tankflex.model.slots import hours_in_slots, slot_at
from tankflex.model.tank import INLET_C, WH_PER_L_K, draw_drop_k, drop_k_per_min, heat_l, warming_k_per_min

TOLERANCE_K = 5.0  # how far under its cut-in a held tank may fall
_PRIOR_H = 2.0  # the prior pattern counts as this many days
_MEMORY_H = 30.0


def litres_while_on(on_h: Amount, power_w: Amount, loss_w: Amount, band_wh: Amount, rise_k: Amount) -> Floats:
    """Litres drawn during a run, from how much longer than the shortest run it was (eq. 2.12, derived from 2.6)."""
    return np.asarray(((power_w - loss_w) * on_h - band_wh) / (WH_PER_L_K * rise_k))


def litres_while_off(off_h: Amount, loss_w: Amount, band_wh: Amount, rise_k: Amount) -> Floats:
    """Litres drawn during a pause, from how much shorter than the longest pause it was (eq. 2.13, likewise)."""
    return np.asarray((band_wh - loss_w * off_h) / (WH_PER_L_K * rise_k))


class WorstCase(Remembers):
    """Takes each hour's largest likely draw to happen at once: at a cut-in, and as every later hour begins."""

    PER_HEATER = ("mean_c", "flow_l_per_min", "pattern_l", "watched_h")
    FLEET_WIDE = ("slot",)

    def __init__(self, plates: Nameplates, thermostats: Thermostats) -> None:
        self._plates = plates
        self._thermostats = thermostats
        self._rise_k = plates.low_c - INLET_C
        self.mean_c = (plates.low_c + plates.high_c) / 2
        self.flow_l_per_min = np.zeros(plates.count)
        self.pattern_l = np.outer(daily_l(plates.residents), HOURLY_SHARE.ravel())
        self.watched_h = np.full_like(self.pattern_l, _PRIOR_H)
        self.slot = -1

    def weights_k_per_min(self) -> Floats:
        """The weight matrix W (eq. 3.1 and 3.2)."""
        return drop_k_per_min(self.mean_c, self.flow_l_per_min, self._plates.volume_l, self._rise_k)

    def available_min(self) -> tuple[Floats, Floats]:
        """For how long each heater can stay on, and stay off (eq. 2.20)."""
        plates, drop = self._plates, np.maximum(self.weights_k_per_min(), 1e-9)
        rise = np.maximum(warming_k_per_min(plates.power_w, plates.volume_l) - drop, 1e-9)
        return (plates.high_c - self.mean_c) / rise, np.maximum(self.mean_c - plates.low_c + TOLERANCE_K, 0) / drop

    def update(self, events: Events) -> None:
        plates, calling = self._plates, self._thermostats.calling
        self._learn(events.local_h, events.cycles)
        self.mean_c += events.heated_wh / plates.wh_per_k - self.weights_k_per_min() * events.step_s / 60  # eq. 2.23
        self.mean_c[events.cut_in] = plates.low_c[events.cut_in]
        self.mean_c[events.cut_out] = plates.high_c[events.cut_out]

        slot = slot_at(events.local_h)
        rows = events.cut_in if slot == self.slot else np.arange(plates.count)
        self.slot = slot
        at_once_l, self.flow_l_per_min[rows] = worst_case_draws(self.pattern_l[rows, slot])
        self.mean_c[rows] -= draw_drop_k(at_once_l, plates.volume_l[rows], self._rise_k[rows])  # eq. 2.18 and 2.22
        # The thesis does not estimate an idle tank. It is known to be within its band.
        self.mean_c = np.clip(self.mean_c, np.where(calling, INLET_C, plates.low_c), plates.high_c)

    def estimates(self) -> Estimates:
        """The method has one estimate, which serves as both the mean and the floor."""
        return Estimates.of_mixed_tanks(self._plates, self.mean_c)

    def full_l(self) -> Floats:
        return Estimates.of_mixed_tanks(self._plates, self._plates.high_c).usable_l

    def l_per_h(self, rows: Ints) -> Floats:
        """Litres at 40 °C by (home, slot)."""
        return np.asarray(heat_l(self.pattern_l[rows], self._plates.low_c[rows, None]))

    def as_belief(self) -> Belief:
        """Mixed tanks that are as their nameplates say. This method learns nothing else of them."""
        belief = Belief(self._plates, self._thermostats)
        belief.layering.mixing[:] = 1
        return belief

    def expected_w(self, slot: int, rows: Ints | slice = slice(None)) -> float:
        """These homes' mean use of heat in a slot."""
        return float(WH_PER_L_K * self._rise_k[rows] @ self.pattern_l[rows, slot] + self._plates.loss_w[rows].sum())

    def _learn(self, local_h: float, cycles: Cycles) -> None:
        """Spread each period's litres evenly over its hours, and average over the days."""
        rows = cycles.rows
        if not len(rows):
            return
        tank = self._plates.loss_w[rows], self._plates.band_wh[rows], self._rise_k[rows]
        call_h, idle_h = np.maximum(cycles.call_h, 1 / 60), np.maximum(cycles.idle_h, 1 / 60)
        on_l_per_h = litres_while_on(call_h, cycles.heated_wh / call_h, *tank) / call_h
        off_l_per_h = litres_while_off(idle_h, *tank) / idle_h
        on_hours = hours_in_slots(local_h - call_h, local_h)
        off_hours = hours_in_slots(local_h - call_h - idle_h, local_h - call_h)
        drawn_l = on_hours * on_l_per_h[:, None] + off_hours * off_l_per_h[:, None]
        hours = on_hours + off_hours
        watched_h = self.watched_h[rows] + hours
        self.pattern_l[rows] = np.maximum(
            self.pattern_l[rows] + (drawn_l - hours * self.pattern_l[rows]) / watched_h, 0
        )
        self.watched_h[rows] = np.minimum(watched_h, _MEMORY_H)
