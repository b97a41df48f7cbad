import copy
import math
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from control_loop import BENCH, DAY, HOUR, Loop, scripted
from hypothesis import given, settings
from hypothesis import strategies as st

from tankflex import Controller, Heater
from tankflex.plan import DayPlan, PriceFeed, Prices, forecast, plan_day
from tankflex.plan.prices import saving_per_kwh_h
from tankflex_sim.measures import peak_w, quarter_hour_means_w
from tankflex_sim.trial import MONDAY_S

MONDAY = datetime.fromtimestamp(MONDAY_S, UTC)
THURSDAY = MONDAY.date() + timedelta(days=3)
EVENING_PEAK = Prices.time_of_use(0.10, [(time(16), time(21), 0.40)], MONDAY.date(), days=9, timezone="UTC")


@pytest.fixture(scope="module")
def learned():
    loop = Loop.standard(600, step_min=5)
    loop.run(3 * DAY)
    loop.step_min = 3
    loop.cold_l[:] = 0
    return loop


def periods(start, minutes, prices):
    step = timedelta(minutes=minutes)
    return [(start + index * step, start + (index + 1) * step, price) for index, price in enumerate(prices)]


def following(plan):
    return lambda _, arguments: arguments.update(plan.orders(arguments["now_s"]))


def test_the_forecast_and_the_lowest_limit_come_true(learned):
    plan = plan_day(learned.controller, THURSDAY, extra_cold=0.25)
    free, controlled = copy.deepcopy(learned), copy.deepcopy(learned)
    free_w, power_w = free.run(DAY), controlled.run(DAY, following(plan))
    assert np.mean(plan.forecast_w) == pytest.approx(free_w.mean(), rel=0.08)
    assert np.corrcoef(plan.forecast_w, quarter_hour_means_w(free_w))[0, 1] > 0.9
    assert peak_w(power_w) < 1.02 * plan.limit_w[0] < 0.8 * peak_w(free_w)
    assert plan.extra_cold <= 0.25
    assert controlled.cold_l.sum() < 1.35 * free.cold_l.sum()
    assert plan_day(learned.controller, THURSDAY, extra_cold=0.02).limit_w[0] > plan.limit_w[0]


def test_a_home_that_has_been_learned_to_draw_nothing_is_forecast_at_its_standing_loss():
    loop = Loop.of([BENCH], scripted(1, lambda day, home: []), estimator="worst-case")
    loop.estimator.pattern_l[:] = 0
    assert forecast.forecast_w(loop.controller, MONDAY_S, 4 * 96).mean() == pytest.approx(1.74 * 27.5, rel=0.1)


def test_a_site_limit_is_planned_in_its_window_and_never_under_a_paid_peak(learned):
    evening = {"peak_window": (time(16), time(23)), "rest_of_site_w": 400_000, "extra_cold": 0.3}
    plan = plan_day(learned.controller, THURSDAY, **evening)
    assert [limit_w is not None for limit_w in plan.limit_w] == [16 <= quarter / 4 < 23 for quarter in range(96)]
    assert 400_000 < plan.limit_w[70] < 400_000 + max(plan.forecast_w[64:92])
    paid_w = plan.limit_w[70] + 50_000
    assert plan_day(learned.controller, THURSDAY, paid_peak_w=paid_w, **evening).limit_w[70] >= paid_w


def test_the_budget_goes_to_the_demand_charge_or_the_tariff_whichever_pays(learned):
    cheap, dear = (
        plan_day(learned.controller, THURSDAY, prices=EVENING_PEAK, demand_charge_per_kw=charge, extra_cold=1)
        for charge in (0.001, 10)
    )
    assert max(dear.planned_w) < 0.85 * max(cheap.planned_w)
    assert sum(cheap.planned_w[64:84]) < 0.8 * sum(cheap.forecast_w[64:84])


def test_a_tariff_pays_for_a_fleet_of_one():
    days = scripted(1, lambda *_: [(7 * HOUR, 50), (17 * HOUR, 45), (19 * HOUR, 10)])
    loop = Loop.of([Heater("home", 279, 4500, 55, 60)], days, step_min=5)
    loop.run(3 * DAY)
    # Three days leave the controller fearing larger draws than this home has, so it needs a wide budget.
    plan = plan_day(loop.controller, THURSDAY, prices=EVENING_PEAK, extra_cold=5)
    free, start_s = copy.deepcopy(loop), MONDAY_S + 3 * 86_400
    bill = EVENING_PEAK.cost(start_s, loop.run(DAY, following(plan)), 60)
    assert bill < 0.8 * EVENING_PEAK.cost(start_s, free.run(DAY), 60)
    assert loop.cold_l == free.cold_l


@pytest.mark.parametrize(("day", "quarters"), [(date(2027, 3, 28), 92), (date(2027, 10, 31), 100)])
def test_days_on_which_the_clocks_change_are_planned_saved_and_reloaded(day, quarters):
    prices = Prices.time_of_use(0.1, [(time(16), time(21), 0.4)], day, days=2, timezone="Europe/Berlin")
    plan = plan_day(Controller([BENCH], timezone="Europe/Berlin"), day, prices=prices, extra_cold=5)
    assert len(plan.forecast_w) == len(plan.limit_w) == quarters
    assert DayPlan.from_json(plan.to_json()) == plan
    starts = [datetime.combine(day, time(hour, 50), ZoneInfo("Europe/Berlin")).timestamp() for hour in (15, 16, 20, 21)]
    assert [plan.orders(at_s)["wait_l_per_kwh_h"] is not None for at_s in starts] == [False, True, True, False]


def test_hourly_and_quarter_hour_prices_meet_in_one_horizon():
    prices = Prices.from_periods(periods(MONDAY, 60, [0.1] * 24) + periods(MONDAY + timedelta(days=1), 15, [0.4] * 96))
    per_kwh = prices.at(MONDAY_S + 900 * np.arange(-1, 193))
    assert per_kwh[1:-1].tolist() == [0.1] * 96 + [0.4] * 96
    assert np.isnan(per_kwh[[0, -1]]).all()
    assert prices.cost(MONDAY_S + 86_400, [2000], 900) == pytest.approx(0.20)


def test_a_heater_waits_through_a_zero_price_for_a_negative_one():
    prices = Prices.from_periods(periods(MONDAY, 15, [0.10] * 4 + [0.0] * 4 + [-0.40] * 4 + [0.10] * 84))
    loop = Loop.of([Heater("big", 455, 9000, 60, 65)], scripted(1, lambda *_: [(0, 45)]))
    plan = plan_day(loop.controller, MONDAY.date(), prices=prices)
    energy = loop.run(4 * HOUR, following(plan)).reshape(4, 60).sum(axis=1)
    assert energy[2] > 0.8 * energy.sum() > 0


def test_a_limit_of_zero_and_no_limit_stay_distinct():
    plan = DayPlan.from_json(DayPlan(MONDAY_S, [1, 1], [1, 1], [0.0, None], [None, None], 0).to_json())
    for quarter, closed in enumerate([False, True]):
        now_s = MONDAY_S + 900 * quarter
        controller = Controller([Heater("big", 455, 9000, 60, 65)])
        assert controller.step(now_s, [9000], **plan.orders(now_s)).closed.tolist() == [closed]


def test_null_infinite_and_wrongly_dated_prices_are_missing_and_asked_for_again():
    today = periods(MONDAY, 60, [0.3] * 24)
    tomorrow = MONDAY + timedelta(days=1)
    answers = [today, periods(tomorrow, 60, [None, math.inf] * 12), OSError("down"), periods(tomorrow, 60, [0.0] * 24)]

    def fetch(day):
        answer = today if day == MONDAY.date() else answers.pop(0)
        if isinstance(answer, Exception):
            raise answer
        return answer

    feed, times_s = PriceFeed(fetch, "UTC"), [MONDAY_S + 50_000, MONDAY_S + 100_000]
    for minute in range(45):
        assert feed.prices(MONDAY_S + 60 * minute).at(times_s) == pytest.approx([0.3, math.nan], nan_ok=True)
    assert len(answers) == 1
    assert feed.prices(MONDAY_S + 60 * 45).at(times_s).tolist() == [0.3, 0.0]


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.none() | st.floats(-1, 1), min_size=2, max_size=30))
def test_nobody_waits_in_or_across_a_missing_price_or_without_a_cheaper_one_ahead(listed):
    prices = Prices.from_periods(periods(MONDAY, 15, listed))
    for index, saving in enumerate(saving_per_kwh_h(prices, MONDAY_S + 900 * np.arange(len(listed)))):
        ahead = [*listed[index:], None]
        ahead = ahead[: ahead.index(None)]
        assert saving >= 0
        assert saving == 0 or min(ahead) < ahead[0]


@pytest.mark.parametrize("start_c", [38, 44.9])
def test_a_tank_that_starts_cold_heats_now_and_the_others_still_wait(start_c):
    heaters = [Heater("cold", 160, 3000, residents=4), Heater("warm", 455, 9000, 60, 65)]
    loop = Loop.of(heaters, scripted(2, lambda *_: []), minute=17 * HOUR)
    loop.tanks.layer_c[:] = start_c, 59
    plan = plan_day(loop.controller, MONDAY.date(), prices=EVENING_PEAK)
    loop.run(15, following(plan))
    assert np.array(loop.positions)[:, 0].all()
    assert not loop.closed[1]


def test_when_no_new_plan_comes_the_holds_end():
    plan = DayPlan(MONDAY_S, [1] * 4, [1] * 4, [None] * 4, [100.0] * 4, 0)
    loop = Loop.of([Heater("big", 455, 9000, 60, 65)], scripted(1, lambda *_: [(0, 45)]))
    loop.run(HOUR, following(plan))
    assert not loop.closed[0]
    loop.run(2, following(plan))
    assert loop.closed[0]


@pytest.mark.parametrize(
    ("attempt", "named"),
    [
        (lambda: plan_day(Controller([BENCH]), THURSDAY, extra_cold=-0.1), "extra_cold"),
        (lambda: plan_day(Controller([BENCH]), THURSDAY, rest_of_site_w=[1] * 24), "96 quarter-hours"),
        (lambda: plan_day(Controller([BENCH], "worst-case"), THURSDAY), "belief"),
        (lambda: plan_day(Controller([]), THURSDAY), "no heaters"),
        (lambda: Prices.from_periods(periods(datetime(2027, 1, 1), 60, [1])), "time zone"),
        (lambda: Prices.from_periods(periods(MONDAY, 5, [1])), "quarter-hours"),
        (lambda: Prices.time_of_use(0.1, [], THURSDAY, 0, "UTC"), "days"),
        (lambda: Prices.time_of_use(0.1, [], THURSDAY, 1, "Berlin"), "IANA"),
        (lambda: PriceFeed(lambda day: [], "Berlin"), "IANA"),
        (lambda: DayPlan.from_json("[]"), "damaged"),
        (lambda: DayPlan.from_json('{"version": 3}'), "Upgrade"),
    ],
)
def test_a_mistake_is_named(attempt, named):
    with pytest.raises(ValueError, match=named):
        attempt()
