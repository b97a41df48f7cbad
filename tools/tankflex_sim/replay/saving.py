"""The log's own days lived twice in a simulated tank: as they were, and under the real planner and controller."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

import numpy as np

from tankflex import Controller, Heater
from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.model.tank import COLD_C, INLET_C, ROOM_C, WH_PER_L_K
from tankflex.plan import DayPlan, Prices, plan_day
from tankflex.tables.tariffs import QUARTER_S, Tariff
from tankflex.tables.times import DAY_S, local_s
from tankflex_sim.replay.history import History
from tankflex_sim.replay.learning import STEP_MIN, STEPS_A_DAY, Learned, Progress
from tankflex_sim.tanks import Tanks, TankSpecs

QUARTERS = 96
EXAMPLE_PER_KWH = np.where((np.arange(QUARTERS) >= 16 * 4) & (np.arange(QUARTERS) < 21 * 4), 0.36, 0.12)

_TAP_L_PER_MIN = 9.0  # of mixed water, as in a shower
_WASH_L = 70.0  # a long run is taken for several washes of this size, and not for one vast draw
_LAYERS = 12
# Near the inlet, water cools by more than the tank's mean does. With this factor, ten field homes (seed 1) heat about
# as often as their logs show, and as much in the evening.
_BAND_AT_THERMOSTAT = 1.5


@dataclass(frozen=True)
class Lived:
    """The first axis holds the days without control, and those with it."""

    power_w: Floats  # (2, days, quarter-hours)
    cost: Floats
    cold_l: Floats
    tap_l: float
    opens: int


def usual_prices(tariff: Tariff, history: History) -> tuple[Floats, str]:
    """Each quarter-hour's mean price on weekdays and at weekends, over the log's days if the prices reach them."""
    cure = "so the prices cannot be laid over it. Give your zone, as in --timezone Europe/Berlin."
    if tariff.start_s is None and history.zone is UTC:
        raise UserError(f"The log is in UTC and the tariff in local time, {cure}")
    if tariff.start_s is not None and history.zone is None:
        raise UserError(f"The log's times name no zone, {cure}")
    zone = history.zone or UTC
    span_s = np.arange(
        (history.first_day - 1) * DAY_S, (history.first_day + len(history.power_w) + 1) * DAY_S, QUARTER_S
    )
    spans = {"the log's days": span_s}
    if tariff.start_s is not None:
        spans["their own dates, as they do not cover the log's"] = tariff.start_s + QUARTER_S * np.arange(
            len(tariff.per_kwh)
        )
    for name, unix_s in spans.items():
        per_kwh = tariff.at(unix_s.astype(float), zone)
        known = ~np.isnan(per_kwh)
        day, quarter = np.divmod((local_s(unix_s[known].astype(float), zone) // QUARTER_S).astype(int), QUARTERS)
        slot = ((day + 3) % 7 >= 5) * QUARTERS + quarter
        summed, count = (np.bincount(slot, each, 2 * QUARTERS).reshape(2, QUARTERS) for each in (per_kwh[known], None))
        if count.sum(axis=0).all():
            usual = np.where(count > 0, summed / np.maximum(count, 1), summed.sum(axis=0) / count.sum(axis=0))
            return usual, f"Prices are each quarter-hour's mean on weekdays and at weekends, over {name}."
    raise UserError("The prices do not cover every quarter-hour of a day. Give at least one whole day of them.")


def plan_days(
    learned: Learned, history: History, per_kwh: Floats, extra_cold: float, progress: Progress
) -> list[DayPlan]:
    """For a weekday and for a weekend day. Planning is slow, so one plan serves both if their prices are the same."""
    after = date(1970, 1, 1) + timedelta(days=history.first_day + len(history.power_w))
    plans, weekdays = [], (2,) if np.allclose(*per_kwh) else (2, 5)
    for kind, weekday in enumerate(weekdays):
        day = after + timedelta(days=(weekday - after.weekday()) % 7)
        midnight = datetime(day.year, day.month, day.day, tzinfo=UTC)
        edges = [midnight + timedelta(seconds=QUARTER_S * quarter) for quarter in range(2 * QUARTERS + 1)]
        prices = Prices.from_periods(zip(edges[:-1], edges[1:], np.tile(per_kwh[kind], 2).tolist(), strict=True))
        plans.append(plan_day(learned.controller, day, prices=prices, extra_cold=extra_cold))
        progress((kind + 1) / len(weekdays))
    return [plans[0], plans[-1]]


def tap_draws_l(history: History, loss_w: float) -> Floats:
    """Litres at 40 °C in each step. A run's heat, less the standing loss since the last, is drawn as it begins."""
    minute_w = history.power_w.ravel()
    heating_w = np.nan_to_num(minute_w) * (minute_w > 0.02 * history.element_w)
    begins, ends = np.flatnonzero(np.diff(np.pad(heating_w > 0, 1))).reshape(-1, 2).T
    net_wh = np.concatenate([[0], np.cumsum(heating_w - loss_w * np.isfinite(minute_w))]) / 60
    wh_per_l = WH_PER_L_K * (COLD_C - INLET_C)
    drawn_l = np.diff(np.maximum.accumulate(np.maximum(net_wh[ends], 0)), prepend=0) / wh_per_l
    minute_l = np.zeros(len(minute_w))
    for begin, litres in zip(begins.tolist(), drawn_l.tolist(), strict=True):
        poured_l = np.arange(0, litres, _TAP_L_PER_MIN)
        # Each further wash begins when half of the one before has been reheated, which keeps the run going.
        waited_min = poured_l // _WASH_L * _WASH_L * wh_per_l / history.element_w * 60 / 2
        minutes = (
            begin + np.maximum(waited_min + poured_l % _WASH_L / _TAP_L_PER_MIN, poured_l / _TAP_L_PER_MIN)
        ).astype(int)
        np.add.at(minute_l, np.minimum(minutes, len(minute_l) - 1), np.minimum(litres - poured_l, _TAP_L_PER_MIN))
    return np.asarray(minute_l.reshape(-1, STEPS_A_DAY, STEP_MIN).sum(axis=2))


def learned_tanks(heater: Heater, learned: Learned) -> Tanks:
    """Two of them. They are stratified, as real ones are: a mixed tank would show ten times the cold water."""
    widest_k = max(heater.high_c - COLD_C, 1)
    mean_band_k = min(learned.band_wh / (heater.volume_l * WH_PER_L_K), widest_k)
    low_c = heater.high_c - min(_BAND_AT_THERMOSTAT * mean_band_k, widest_k)
    loss_w_per_k = learned.loss_w / (heater.high_c - mean_band_k / 2 - ROOM_C)
    volume_l = np.full(2, float(heater.volume_l))
    specs = TankSpecs(volume_l, heater.power_w, low_c, heater.high_c, loss_w_per_k, layers=_LAYERS, mixing_c=COLD_C)
    return Tanks(specs, heater.high_c)


def live_twice(
    tanks: Tanks,
    drawn_l: Floats,
    history: History,
    learned: Learned,
    plans: list[DayPlan],
    per_kwh: Floats,
    progress: Progress,
) -> Lived:
    """The second of `tanks` is controlled. `drawn_l` has shape (days, steps)."""
    controller = Controller.restore(learned.controller.save())
    days, step_s = len(drawn_l), STEP_MIN * 60
    later_day = history.first_day + 7 * (days // 7 + 1)  # the controller's time must run on, and keep its weekdays
    energy_wh, cold_l = np.zeros((days, STEPS_A_DAY, 2)), np.zeros(2)
    closed, opens = np.ones(2, dtype=bool), 0
    heated_wh: Floats = np.zeros(2)
    for day, weekend in enumerate(history.weekend.tolist()):
        plan = plans[weekend]
        for step, litres in enumerate(drawn_l[day]):
            power_w = (tanks.element_w * (closed & tanks.calling))[1:]
            wait = plan.wait_l_per_kwh_h[step * step_s // QUARTER_S]
            now_s = (later_day + day) * DAY_S + step * step_s
            decision = controller.step(now_s, power_w, energy_wh=heated_wh[1:], wait_l_per_kwh_h=wait)
            opens += bool(closed[1] and not decision.closed[0])
            closed[1] = decision.closed[0]
            heated_wh, step_cold_l = tanks.step(step_s, np.full(2, litres), closed)
            energy_wh[day, step], cold_l = heated_wh, cold_l + step_cold_l
        progress((day + 1) / days)
    quarter_wh = energy_wh.reshape(days, QUARTERS, -1, 2).sum(axis=2).transpose(2, 0, 1)
    owed_wh = (tanks.mean_c[0] - tanks.mean_c) * tanks.specs.volume_l * WH_PER_L_K  # heat put off is not saved
    cost = (quarter_wh * per_kwh[history.weekend * 1]).sum(axis=(1, 2)) + owed_wh * per_kwh[0, 0]
    return Lived(quarter_wh * 4, cost / 1000, cold_l, float(drawn_l.sum()), opens)
