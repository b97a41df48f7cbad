"""Check values from chapters 2 and 3 of the relay-control thesis."""

import numpy as np
import pytest
from control_loop import BENCH, DAY, HOUR, Loop, scripted

from tankflex import Controller
from tankflex.control.by_groups import cspi, groups
from tankflex.estimate.activity import BATH, SHOWER, TAP, activity, membership, worst_case_draws
from tankflex.estimate.worst_case import litres_while_off, litres_while_on
from tankflex.model.tank import WH_PER_L_K, draw_drop_k, sustained_flow_l_per_min
from tankflex_sim.measures import peak_w
from tankflex_sim.trial import MONDAY_S


@pytest.mark.parametrize(("litres", "drop_k"), [(70, 8.78), (80, 10.04)])
def test_a_bath_cools_the_bench_tank_as_published(litres, drop_k):
    assert draw_drop_k(litres, 279, rise_k=35) == pytest.approx(drop_k, abs=0.01)


@pytest.mark.parametrize(("power_w", "l_per_min"), [(3000, 1.1), (9000, 3.3)])
def test_an_element_holds_its_own_up_to_the_published_flow(power_w, l_per_min):
    assert sustained_flow_l_per_min(power_w, rise_k=40) == pytest.approx(l_per_min, abs=0.08)


def test_activities_cross_over_at_20_and_60_litres():
    assert activity(np.array([0, 19, 21, 59, 61, 500])).tolist() == [TAP, TAP, SHOWER, SHOWER, BATH, BATH]
    assert membership(20.0)[TAP] == membership(20.0)[SHOWER]
    assert membership(60.0)[SHOWER] == membership(60.0)[BATH]


@pytest.mark.parametrize(
    ("hourly_l", "at_once_l", "l_per_min"),
    [(70, 70, 0), (20, 0, 0.33), (80, 80, 0), (10, 0, 0.167), (50, 40, 10 / 60), (127, 97, 0.5)],
)
def test_an_hour_splits_into_one_draw_and_a_steady_flow_as_published(hourly_l, at_once_l, l_per_min):
    assert worst_case_draws(hourly_l) == pytest.approx((at_once_l, l_per_min), abs=0.005)


def test_run_and_pause_lengths_give_back_the_litres_drawn():
    band_wh, drawn_wh = 279 * 5 * WH_PER_L_K, 30 * 35 * WH_PER_L_K
    assert litres_while_on((band_wh + drawn_wh) / 4450, 4500, 50, band_wh, 35) == pytest.approx(30)
    assert litres_while_off((band_wh - drawn_wh) / 50, 50, band_wh, 35) == pytest.approx(30)


def bench_morning():
    """The bench cuts in at 07:31, with 70 L usual in that hour and 20 L in the next."""
    controller = Controller([BENCH], estimator="worst-case")
    estimator = controller.view.estimator
    estimator.pattern_l[0, 7:9] = 70, 20
    controller.step(MONDAY_S + 450 * 60, [0])
    return controller, estimator, controller.step(MONDAY_S + 451 * 60, [4500])


def test_the_bench_morning_is_estimated_as_published():
    controller, estimator, decision = bench_morning()
    assert decision.floor_c[0] == pytest.approx(45 - 8.78, abs=0.01)
    mean_c = [controller.step(MONDAY_S + minute * 60, [4500]).mean_c[0] for minute in range(452, 490)]
    assert estimator.flow_l_per_min[0] == pytest.approx(0.33, abs=0.005)
    assert mean_c[10] - mean_c[9] == pytest.approx(4500 / 60 / (279 * WH_PER_L_K), rel=0.02)
    assert (mean_c[10] - mean_c[9]) - (mean_c[-1] - mean_c[-2]) == pytest.approx(0.333 / 279 * 35, rel=0.05)


def test_available_durations_end_at_the_cut_out_and_the_tolerance():
    controller, estimator, _ = bench_morning()
    on_min, off_min = estimator.available_min()
    assert on_min[0] == pytest.approx((5 + 8.78) * 279 * WH_PER_L_K / 4500 * 60, rel=0.02)
    assert off_min[0] == 0
    for minute in range(452, 500):
        mean_c = controller.step(MONDAY_S + minute * 60, [4500]).mean_c[0]
    assert estimator.available_min()[1][0] == pytest.approx((mean_c - 40) / (0.333 / 279 * 35), rel=0.06)


def test_cspi_is_the_heating_time_form_of_equation_3_6():
    rate_k_per_min, start_c, heated_min = 0.2, 39.0, 40
    part_1_min, part_2_min = (45 - start_c) / rate_k_per_min, 5 / rate_k_per_min
    assert cspi(start_c + rate_k_per_min * heated_min, 45, 50) == pytest.approx((heated_min - part_1_min) / part_2_min)
    assert cspi(40.0, 45, 50) == -1


def test_the_five_groups_of_table_3_1():
    calling, held = np.array([0, 1, 1, 1, 1], bool), np.array([0, 0, 0, 1, 1], bool)
    assert groups(calling, held, np.array([47, 45, 44.9, 40, 39.9]), np.full(5, 45)).tolist() == [1, 2, 3, 4, 5]


def test_the_pattern_is_learned_from_on_and_off_times():
    loop = Loop.of([BENCH], scripted(1, lambda *_: [(14 * HOUR + 5, 90)]), step_min=3, estimator="worst-case")
    before_l = loop.estimator.pattern_l[0, :24].copy()
    loop.run(5 * DAY)
    after_l = loop.estimator.pattern_l[0, :24]
    assert (before_l.argmax(), after_l.argmax()) == (7, 14)
    assert after_l[7] < before_l[7] / 2


def test_the_method_shaves_a_peak_and_holds_only_groups_2_and_4():
    free_w = peak_w(Loop.standard(600, minute=4 * HOUR, step_min=5).run(7 * HOUR))
    loop = Loop.standard(600, minute=4 * HOUR, estimator="worst-case")
    low_c, power_w = loop.tanks.specs.low_c, []
    for _ in range(7 * HOUR):
        was_closed = loop.closed
        power_w += list(loop.run(1, limit_w=0.8 * free_w))
        assert np.all((loop.decision.mean_c >= low_c - 5 * ~was_closed)[~loop.closed])
    assert peak_w(np.array(power_w)) < 0.9 * free_w
