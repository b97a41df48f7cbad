import dataclasses
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from control_loop import BENCH, DAY, HOUR, Loop, scripted

from tankflex import Controller, Heater
from tankflex.model.slots import hours_in_slots, local_hours, slot_at
from tankflex_sim.fleets import mixed_fleet, standard_fleet
from tankflex_sim.households.generated import generated_days
from tankflex_sim.trial import MONDAY_S

BENCHES = [dataclasses.replace(BENCH, id=f"h{row}") for row in range(4)]


def strayed(fleet, **factors):
    specs = {name: getattr(fleet.specs, name) * factor for name, factor in factors.items()}
    return dataclasses.replace(fleet, specs=dataclasses.replace(fleet.specs, **specs))


def test_a_week_spends_five_hours_in_each_weekday_slot_and_two_in_each_weekend_slot():
    assert hours_in_slots(1000.3, 1168.3) == pytest.approx([5] * 24 + [2] * 24)
    assert np.flatnonzero(hours_in_slots(119.5, 120.25)).tolist() == [23, 24]


def test_slots_follow_the_local_clock_through_its_change():
    hours = [
        local_hours(datetime(2027, 3, day, 6, tzinfo=UTC).timestamp(), ZoneInfo("Europe/Berlin"))
        for day in (26, 28, 29)
    ]
    assert list(map(slot_at, hours)) == [7, 24 + 8, 8]


def test_the_estimate_is_near_the_truth_and_the_floor_is_rarely_above_it():
    loop = Loop.standard(1000, step_min=5)
    loop.run(3 * DAY)
    loop.step_min = 3
    errors_k, gaps_k = [], []
    for _ in range(DAY // 3):
        true_c = loop.tanks.mean_c
        loop.run(3, limit_w=1000 * 750)
        errors_k.append(loop.decision.mean_c - true_c)
        gaps_k += list((true_c - loop.decision.floor_c)[~loop.closed])
    assert abs(np.mean(errors_k)) < 0.4
    assert np.mean(np.abs(errors_k)) < 1.6
    assert np.mean(np.array(gaps_k) < 0) < 0.07
    assert np.mean(gaps_k) < 10


def test_true_power_and_band_are_learned():
    rng = np.random.default_rng(4)
    fleet = standard_fleet(100, rng)
    power, band = rng.uniform(0.9, 1.1, 100), rng.uniform(0.6, 1.4, 100)
    fleet = strayed(fleet, power_w=power, low_c=(fleet.specs.high_c - 5 * band) / fleet.specs.low_c)
    loop = Loop(fleet, generated_days(fleet.residents, 4), step_min=4)
    loop.run(8 * DAY)
    assert loop.dispatch.thermostats.element_w == pytest.approx(fleet.specs.power_w, rel=0.01)
    assert np.mean(np.abs(loop.estimator.stock().cut_in_l / loop.dispatch.plates.band_l - band)) < 0.07


def test_standing_loss_is_learned_while_nobody_draws():
    fleet = strayed(mixed_fleet(BENCHES, np.random.default_rng(1)), loss_w_per_k=np.array([0.7, 0.9, 1.2, 1.4]))
    loop = Loop(fleet, scripted(4, lambda *_: []), step_min=5)
    loop.run(10 * DAY)
    assert loop.estimator.loss_w == pytest.approx(fleet.specs.loss_w_per_k * 27.5, rel=0.06)


def test_draw_sizes_are_told_apart_at_the_same_daily_volume():
    def draws(day, home):
        litres, rng = (8, 100)[home % 2], np.random.default_rng([day, home])
        return [(int(minute), litres) for minute in rng.uniform(6 * HOUR, 22 * HOUR, 200 // litres)]

    loop = Loop.of(BENCHES, scripted(4, draws), step_min=4)
    loop.run(7 * DAY)
    cause_l = loop.estimator.regularity.cause_l(np.arange(4))
    assert max(cause_l[0::2]) < 20 < 35 < min(cause_l[1::2])


def test_weekday_and_weekend_habits_are_learned_and_a_change_is_followed():
    def draws(day, home):
        hour = 11 if day % 7 >= 5 else 5 + home if day < 14 else 15 + home
        return [(hour * HOUR + 20, 70)]

    loop = Loop.of(BENCHES, scripted(4, draws), step_min=5)
    loop.run(14 * DAY)
    l_per_h = loop.estimator.habits.l_per_h()
    assert l_per_h[:, :24].argmax(axis=1).tolist() == [5, 6, 7, 8]
    assert l_per_h[:, 24:].argmax(axis=1).tolist() == [11] * 4
    loop.run(19 * DAY)
    assert loop.estimator.habits.l_per_h()[:, :24].argmax(axis=1).tolist() == [15, 16, 17, 18]


def test_being_held_does_not_bias_what_is_learned():
    free, held = Loop.standard(300, step_min=4), Loop.standard(300, step_min=4)
    free.run(5 * DAY)
    held.run(5 * DAY, limit_w=300 * 620)
    assert np.mean(~np.array(held.positions)) * DAY > 45
    free_l, held_l = (
        loop.estimator.habits.l_per_h().mean(axis=0)[:24].reshape(8, 3).sum(axis=1) for loop in (free, held)
    )
    assert held_l == pytest.approx(free_l, abs=0.02 * float(free_l.sum()))
    assert held.estimator.stock().cut_in_l.mean() == pytest.approx(free.estimator.stock().cut_in_l.mean(), rel=0.02)


def heating_bench():
    controller = Controller([BENCH])
    for minute, power_w in enumerate([3, 4500, 4500, 4500]):
        decision = controller.step(MONDAY_S + 60 * minute, [power_w])
    return controller, decision


def test_a_cut_out_means_a_full_tank():
    controller, before = heating_bench()
    assert before.mean_c[0] < 46
    assert controller.step(MONDAY_S + 240, [3]).mean_c[0] == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize("reading", [{"power_w": [3], "closed": [False]}, {"power_w": [np.nan]}])
def test_neither_a_trip_nor_a_missing_reading_looks_like_a_cut_out(reading):
    controller, _ = heating_bench()
    assert controller.step(MONDAY_S + 240, **reading).mean_c[0] < 46


def test_a_closing_that_comes_late_does_not_look_like_a_cut_out():
    controller, _ = heating_bench()
    controller.step(MONDAY_S + 240, [3], closed=[False])
    assert controller.step(MONDAY_S + 300, [3], closed=[True]).mean_c[0] < 46
    assert controller.step(MONDAY_S + 600, [3], closed=[True]).mean_c[0] > 49


@pytest.mark.parametrize("jump_s", [-3600, 3600])
def test_a_clock_that_jumps_leaves_the_estimates_sound(jump_s):
    def jumped(_, arguments):
        arguments["now_s"] += jump_s

    loop = Loop.standard(300, minute=5 * HOUR)
    loop.run(150, limit_w=300 * 800)
    power_w = loop.run(120, jumped, limit_w=300 * 800)
    assert power_w.reshape(-1, 15).mean(axis=1).max() < 300 * 800 * 1.05
    assert abs(np.mean(loop.decision.mean_c - loop.tanks.mean_c)) < 1


def test_steps_of_half_a_second_give_the_same_estimate_as_steps_of_a_minute():
    def mean_c(step_s):
        controller = Controller([Heater("h", 200, 3000)])
        for at_s in np.arange(0, 900 + step_s, step_s):
            decision = controller.step(MONDAY_S + 7 * 3600 + at_s, [3000 if at_s >= 60 else 3])
        return decision.mean_c[0]

    assert mean_c(0.5) == pytest.approx(mean_c(60), abs=0.3)
