"""A day played out in advance: the real control code, on made-up homes that behave as the real ones have so far.

Each is a mixed tank with a real home's learned power, loss, band, habits and draw sizes.
"""

import math
from dataclasses import dataclass

import numpy as np

from tankflex.control.inputs import Orders, Readings
from tankflex.control.limit import QUARTER_S
from tankflex.control.view import ControllerView
from tankflex.estimate.belief import Belief
from tankflex.estimate.draw_tables import BIN_INDEX, BIN_L, Scale, draw_tables
from tankflex.estimate.traits import Traits
from tankflex.model.arrays import Floats, Ints
from tankflex.model.heater import Nameplates
from tankflex.model.slots import local_hours, slot_at
from tankflex.model.tank import COLD_C, INLET_C

_STEPS_A_QUARTER = 5
_STEP_S = QUARTER_S / _STEPS_A_QUARTER
TAIL_QUARTERS = 12  # after the day, without orders: held energy is repaid, and late cold water is counted
_FLOW_L_PER_MIN = 8.0


@dataclass(frozen=True)
class Played:
    power_w: Floats  # (days, quarter-hours with the tail), scaled to the real fleet
    spare_w: Floats  # likewise: the least that the power could have moved either way
    cold_l: float
    drawn_l: float


class Rehearsal:
    """Every play meets the same draws. `homes` made-up homes stand for the fleet, on each of `days` tries."""

    def __init__(self, real: ControllerView, starts_s: Ints, homes: int, days: int) -> None:
        heaters, zone = real.heaters, real.zone
        rng = np.random.default_rng(int(starts_s[0]))
        self._rows = np.resize(rng.permutation(len(heaters)), homes)
        self._plates = Nameplates([heaters[row] for row in self._rows])
        self._real = real
        self._scale = len(heaters) / homes
        self._times_s = starts_s[0] + _STEP_S * np.arange((len(starts_s) + TAIL_QUARTERS) * _STEPS_A_QUARTER)
        self._local_h = [local_hours(time_s, zone) for time_s in self._times_s]
        learned = self._real.stand_in(self._rows).method.estimator
        if isinstance(learned, Belief):
            self._traits, l_per_h = learned.traits, learned.habits.l_per_h()
        else:  # the thesis's estimator learns only a pattern, in litres at the cut-in temperature
            self._traits = Traits(self._plates, Scale(self._plates))
            l_per_h = learned.pattern_l * ((self._plates.low_c - INLET_C) / (self._plates.high_c - INLET_C))[:, None]
        self._start_wh = rng.random((days, homes)) * self._traits.band_wh
        self._drawn_l = [self._draws(rng, l_per_h) for _ in range(days)]

    def play(self, orders: list[Orders] | None) -> Played:
        """With one order for each quarter-hour, in which `site_w` is the rest of the site; or with no control."""
        days = [self._play_day(*day, orders) for day in zip(self._start_wh, self._drawn_l, strict=True)]
        by_quarter = np.array([step_w for step_w, _ in days]).reshape(len(days), 2, -1, _STEPS_A_QUARTER) * self._scale
        power_w, spare_w = by_quarter[:, 0].mean(axis=-1), by_quarter[:, 1].min(axis=-1)
        return Played(power_w, spare_w, sum(cold for _, cold in days), float(sum(map(np.sum, self._drawn_l))))

    def _play_day(self, owed_wh: Floats, drawn_l: Floats, orders: list[Orders] | None) -> tuple[Floats, float]:
        plates, traits, dispatch = self._plates, self._traits, self._real.stand_in(self._rows)
        element_w = dispatch.thermostats.element_w.copy()
        full_wh = plates.wh_per_l * plates.volume_l
        cold_wh = (plates.high_c - COLD_C) * plates.wh_per_k
        calling, closed, available = np.zeros(plates.count, bool), *np.ones((2, plates.count), bool)
        heated_wh, (power_w, spare_w), cold_l = np.zeros(plates.count), np.zeros((2, len(drawn_l))), 0.0
        for step, step_l in enumerate(drawn_l):
            if orders is not None:
                readings = Readings(self._times_s[step], element_w * (calling & closed), heated_wh, closed, available)
                order = self._scaled(orders, step // _STEPS_A_QUARTER, float(readings.power_w.sum()))
                decision = dispatch.step(readings, self._local_h[step], order)
                closed, spare_w[step] = decision.closed, min(decision.up_w, decision.down_w)
            taken_wh = (full_wh - owed_wh) * -np.expm1(-step_l / plates.volume_l)
            owed_wh = owed_wh + taken_wh + traits.loss_w * (_STEP_S / 3600)
            calling |= owed_wh >= traits.band_wh
            heated_wh = np.minimum(element_w * (_STEP_S / 3600), owed_wh) * (calling & closed)
            cold_l += float(step_l @ np.clip((owed_wh - heated_wh / 2 - cold_wh) / (taken_wh + 1e-9), 0, 1))
            owed_wh -= heated_wh
            calling &= owed_wh > 0
            power_w[step] = heated_wh.sum() * 3600 / _STEP_S
        return np.array([power_w, spare_w]), cold_l

    def _scaled(self, orders: list[Orders], quarter: int, fleet_w: float) -> Orders:
        if quarter >= len(orders):
            return Orders()
        order = orders[quarter]
        limit_w, target_w = (None if each is None else each / self._scale for each in (order.limit_w, order.target_w))
        site_w = None if order.site_w is None else order.site_w / self._scale + fleet_w
        return Orders(limit_w, target_w, site_w, order.wait_l_per_kwh_h)

    def _draws(self, rng: np.random.Generator, l_per_h: Floats) -> Floats:
        """Litres by (step, home). Habits are litres at the set point, and a real litre takes less heat than that."""
        plates, traits, sizes_l = self._plates, self._traits, BIN_INDEX * BIN_L
        counts = draw_tables().draws_per_l[traits.size_class]
        kept_share = 1 - traits.band_wh / 2 / plates.wh_per_k / (plates.high_c - INLET_C)
        heat_l = -np.expm1(-sizes_l / plates.volume_l[:, None]) * (plates.volume_l * kept_share)[:, None]
        draws_a_litre = counts.sum(axis=1) / (counts * heat_l).sum(axis=1)
        cumulative = np.cumsum(counts, axis=1) / counts.sum(axis=1, keepdims=True)

        drawn_l, queued_l = np.zeros((len(self._times_s), plates.count), dtype=np.float32), np.zeros(plates.count)
        for step, local_h in enumerate(self._local_h):
            starts = rng.poisson(_smooth(l_per_h, local_h) * draws_a_litre * _STEP_S / 3600)
            home = np.repeat(np.arange(plates.count), starts)
            np.add.at(queued_l, home, sizes_l[(cumulative[home] >= rng.random((len(home), 1))).argmax(axis=1)])
            drawn_l[step] = flow_l = np.minimum(queued_l, _FLOW_L_PER_MIN * _STEP_S / 60)
            queued_l -= flow_l
        return drawn_l


def _smooth(l_per_h: Floats, local_h: float) -> Floats:
    """The rate at one moment. It leans towards the busier neighbouring hour, and keeps the hour's mean."""
    before, during, after = (l_per_h[:, slot_at(local_h + hours)] for hours in (-1, 0, 1))
    past_middle_h = local_h + _STEP_S / 7200 - math.floor(local_h) - 0.5
    return np.asarray(during * (1 + 2 * past_middle_h * (after - before) / np.maximum(after + before, 1e-12)))
