import copy
import dataclasses
import json

import numpy as np
import pytest
from control_loop import BENCH, DAY, HOUR, Loop
from hypothesis import given, settings
from hypothesis import strategies as st

from tankflex import Controller, Heater
from tankflex.control.pool import Offer, Pool, merged, offer
from tankflex.control.ranking import Callers, Ranks
from tankflex.control.tracking import TRACKERS
from tankflex.plan import Contingency, Droop, Regulation, battery, forecast
from tankflex.plan.droop import on_share_after, optimal_capacity_w
from tankflex.plan.score import pjm_score, rms_error
from tankflex_sim.measures import peak_w
from tankflex_sim.trial import MONDAY_S

HOMES = 1000
WAVE = np.sin(np.arange(360) * 2 * np.pi / 60)  # an hour of 10 s samples, with a period of ten minutes


@pytest.fixture(autouse=True)
def small_forecasts(monkeypatch):
    monkeypatch.setattr(forecast, "_HOMES", 2000)


@pytest.fixture(scope="module")
def morning():
    loop = Loop.standard(HOMES, step_min=5)
    loop.run(DAY + 6 * HOUR)
    loop.step_min = 1
    return loop


@pytest.fixture
def loop(morning):
    return copy.deepcopy(morning)


def test_a_perfect_response_scores_one_and_none_scores_nothing():
    assert pjm_score(0, 1, WAVE, WAVE).total == pytest.approx(1)
    assert pjm_score(0, 1, WAVE, 0 * WAVE).total == pytest.approx(0)
    assert pjm_score(0, 1, np.ones(360), np.ones(360)).total == pytest.approx(1)


def test_half_the_response_loses_half_the_precision_and_nothing_else():
    score = pjm_score(0, 1, WAVE, WAVE / 2)
    assert (score.accuracy, score.delay, score.precision) == pytest.approx((1, 1, 0.5))


def test_a_minute_late_costs_a_fifth_of_the_delay_score():
    noise = np.random.default_rng(0).uniform(-1, 1, 366)
    score = pjm_score(0, 1, noise[6:], noise[:-6])
    assert (score.accuracy, score.delay) == pytest.approx((1, 0.8), abs=0.01)


def test_rms_error_is_a_share_of_the_mean_power():
    assert rms_error(np.array([103.0, 97.0]), np.array([100.0, 100.0])) == pytest.approx(0.03)


def callers(held, free):
    count = len(held)
    ranks = Ranks(np.arange(count, 0, -1.0), np.zeros(count, bool), np.zeros(count))
    return Callers(
        np.arange(count), np.full(count, 1000.0), np.array(held), np.ones(count, bool), np.array(free), ranks
    )


def test_fcwt_moves_no_more_relays_than_needed_and_fcwa_swaps_cool_tanks_for_warm_ones():
    level, held = np.array([-0.62, -0.61, 0.3, 0.2, 0.9]), [True, True, True, False, False]
    fleet = callers(held, [True] * 5)
    assert TRACKERS["fcwt"](fleet, level, 3000).tolist() == [True, False, False, True, True]
    assert TRACKERS["fcwt"](fleet, level, 1000).tolist() == [False, False, False, True, False]
    assert TRACKERS["fcwa"](fleet, level, 3000).tolist() == [True, True, False, True, False]


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.booleans(), st.booleans(), st.floats(-3, 1)), min_size=1, max_size=12),
    st.integers(0, 13),
    st.sampled_from(sorted(TRACKERS)),
)
def test_every_tracker_comes_as_near_as_it_can_and_heats_what_must_heat(heaters, wanted, name):
    held, free, level = zip(*heaters, strict=True)
    closed = TRACKERS[name](callers(held, free), np.array(level), 1000 * wanted + 500)
    assert closed[~np.array(free)].all()
    nearest = min(max(wanted, free.count(False)), len(free))
    # FCWA closes a whole step of its criterion, even with too few running heaters to open in return.
    assert closed.sum() == nearest or (name == "fcwa" and closed.sum() > nearest and any(held))


def test_the_tracking_method_and_the_cap_are_checked_and_saved():
    restored = Controller.restore(Controller([BENCH], "worst-case", tracking="fcwt", opens_a_day=3).save())
    restored.add(Heater("new", 200, 3000))
    assert dataclasses.astuple(restored._dispatch.style)[1:] == ("fcwt", 3)
    for wrong in ({"tracking": "best"}, {"opens_a_day": 25}, {"opens_a_day": 0}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            Controller([BENCH], **wrong)


def regulating(service, signal):
    def change(loop, arguments):
        if (value := signal(loop.minute)) is not None:
            service.take(arguments["now_s"], value)
        arguments["target_w"] = service.target_w(loop.controller, arguments["now_s"], loop.power_w[-1])

    return change


def test_regulation_builds_a_reserve_delivers_its_bid_and_ends_when_the_signal_is_stale(loop):
    service = Regulation(band_w=80 * HOMES)
    loop.run(4 * HOUR, regulating(service, lambda minute: np.sin(minute * 2 * np.pi / 20)))
    assert service.bid.band_w == 80 * HOMES
    assert all(score.precision > 0.75 for score in service.scores[-2:])
    assert not loop.closed.all()
    before_w = peak_w(np.array(loop.power_w))
    assert peak_w(loop.run(3 * HOUR, regulating(service, lambda _: None))) < before_w
    assert loop.closed.all()
    assert service.bid is None


def test_a_limit_caps_regulation_that_asks_for_more(loop):
    limit_w = 0.8 * peak_w(copy.deepcopy(loop).run(4 * HOUR))
    power_w = loop.run(4 * HOUR, regulating(Regulation(200 * HOMES), lambda minute: -1), limit_w=limit_w)
    assert 0.9 * limit_w < peak_w(power_w) < 1.01 * limit_w


def test_xiangs_bid_is_around_the_forecast_and_no_more_than_can_be_shed(loop):
    service, now_s = Regulation(baseline="uncontrolled"), MONDAY_S + 60 * loop.minute + 3600
    service.take(now_s, 1)
    target_w = service.target_w(loop.controller, now_s, 0)
    expected_w = forecast.forecast_w(loop.controller, now_s, 4).mean()
    assert np.mean(service.bid.baseline_w) == pytest.approx(expected_w, rel=0.15)
    assert 0 <= target_w == service.bid.baseline_w[0] - service.bid.band_w


@pytest.mark.parametrize("signal", [1.2, -30, float("nan")])
def test_a_signal_outside_its_range_is_refused(signal):
    with pytest.raises(ValueError, match="from -1 to 1"):
        Regulation().take(0, signal)


def test_a_contingency_cuts_for_half_an_hour_and_recovers_under_the_free_peak(loop):
    loop.run(90)
    free_w = copy.deepcopy(loop).run(4 * HOUR)
    event = Contingency(loop.controller, MONDAY_S + 60 * loop.minute, loop.power_w[-1], 400 * HOMES)
    power_w = loop.run(4 * HOUR, lambda _, arguments: arguments.update(target_w=event.target_w(arguments["now_s"])))
    baseline_w = [event.baseline_w(MONDAY_S + 60 * (loop.minute - 4 * HOUR + minute)) for minute in range(30)]
    assert (baseline_w - power_w[:30]).mean() == pytest.approx(400 * HOMES, rel=0.05)
    assert np.mean(baseline_w) == pytest.approx(free_w[:30].mean(), rel=0.2)
    assert peak_w(power_w) < peak_w(free_w)
    assert power_w.sum() == pytest.approx(free_w.sum(), rel=0.05)


def test_the_battery_discharges_under_a_hold_and_gives_back_about_what_it_says(loop):
    full = battery(loop.controller)
    loop.run(HOUR, target_w=0)
    held = battery(loop.controller)
    assert (full.up_w, full.up_s) == (0, 0)
    assert full.down_s > 600
    assert held.level < full.level
    assert held.up_w == loop.decision.up_w > 0
    owed_wh = ((loop.tanks.specs.high_c - loop.tanks.mean_c) * loop.tanks.specs.volume_l * 1.163) @ ~loop.closed
    assert held.up_w * held.up_s / 3600 == pytest.approx(owed_wh, rel=0.25)


def test_the_battery_is_the_same_when_idle_heaters_come_and_go(loop):
    loop.run(HOUR, target_w=0)
    before, callers = battery(loop.controller), loop.dispatch.last_step.callers
    loop.controller.remove([f"h{row}" for row in np.setdiff1d(np.arange(HOMES), callers.rows)[::2]])
    loop.controller.add(BENCH)
    assert dataclasses.replace(battery(loop.controller), level=before.level) == before
    leaving = np.flatnonzero(loop.dispatch.last_step.releasable)[0]
    loop.controller.remove(f"h{callers.rows[leaving]}")
    assert battery(loop.controller).up_w == pytest.approx(before.up_w - callers.load_w[leaving])


def test_a_missing_fleet_power_is_refused_before_it_spoils_a_baseline():
    with pytest.raises(ValueError, match="fleet_w"):
        Contingency(Controller([BENCH]), MONDAY_S, float("nan"), 1000)
    with pytest.raises(ValueError, match="fleet_w"):
        Regulation().target_w(Controller([BENCH]), MONDAY_S, float("nan"))


def test_kundus_equations_8_and_10():
    assert on_share_after(1, 0.019, 0.009, 15) == pytest.approx(0.715)
    assert on_share_after(0.3, 0.019, 0.009, 15) == pytest.approx(0.309)
    assert optimal_capacity_w(np.full(1000, 4500.0), 1, 0.715) == pytest.approx(2250 + 999 * 0.8575 * 4500)


def test_droop_sheds_in_a_straight_line_those_first_that_can_best_wait(loop):
    droop, available = Droop(50, 0.2, 0.8), np.arange(HOMES) % 10 > 0
    loop.run(100, lambda loop, _: droop.observe(loop.controller), available=available, limit_w=700 * HOMES)
    promise, standing = droop.commit(loop.controller), loop.dispatch.last_step
    assert np.isnan(promise.under_hz[~available]).all()
    running = standing.closed & ~np.isnan(promise.under_hz[standing.callers.rows])
    under_hz, load_w = promise.under_hz[standing.callers.rows][running], standing.callers.load_w[running]
    for hz, share in ((49.81, 0), (49.65, 0.25), (49.5, 0.5), (49.2, 1)):
        assert load_w @ (under_hz >= hz) / load_w.sum() == pytest.approx(share, abs=0.02)
    assert (np.diff(standing.callers.ranks.urgency[running][np.argsort(-under_hz)]) >= 0).all()
    assert promise.capacity_w == pytest.approx(load_w.sum(), rel=0.15)
    assert np.array_equal(promise.over_hz > 50.2, ~loop.closed)
    assert min(droop.rates_per_s) > 0
    nobody = droop.commit(loop.controller, able=np.zeros(HOMES, bool))
    assert (nobody.capacity_w, np.isnan([nobody.under_hz, nobody.over_hz]).all()) == (0, True)


def pooled(loop, minutes, **orders):
    """Three unequal groups, whose offers pass through JSON."""
    groups, pool, members = np.split(np.arange(HOMES), [50, 400]), Pool(), []
    for rows in groups:
        members.append(copy.deepcopy(loop.controller))
        members[-1].remove(set(loop.controller.ids) - {loop.controller.ids[row] for row in rows})
    for _ in range(minutes):
        now_s, power_w, energy_wh = loop.readings().values()
        offers = [Offer(**json.loads(json.dumps(dataclasses.asdict(merged([offer(each)]))))) for each in members]
        clearing = pool.clear(now_s, offers, **orders)
        decisions = []
        for member, its_offer, rows in zip(members, offers, groups, strict=True):
            hold_w = its_offer.taken_w(clearing) if clearing else 0
            order = {"target_w": its_offer.left_w(hold_w)} if clearing and clearing.tracking else {"hold_w": hold_w}
            decisions.append(member.step(now_s, power_w[rows], energy_wh=energy_wh[rows], **order))
        loop.closed = np.concatenate([decision.closed for decision in decisions])
        loop.live(1)
    return np.array(loop.power_w[-minutes:])


def test_a_pool_keeps_a_limit_as_one_controller_does(loop):
    limit_w, alone = 0.7 * peak_w(copy.deepcopy(loop).run(5 * HOUR)), copy.deepcopy(loop)
    alone_w = alone.run(5 * HOUR, limit_w=limit_w)
    assert peak_w(pooled(loop, 5 * HOUR, limit_w=limit_w)) == pytest.approx(peak_w(alone_w), rel=0.02)
    assert loop.cold_l.sum() == pytest.approx(alone.cold_l.sum(), rel=0.02)


def test_a_pool_follows_a_target(loop):
    loop.run(HOUR)
    assert pooled(loop, 2 * HOUR, target_w=700 * HOMES)[30:].mean() == pytest.approx(700 * HOMES, rel=0.02)
