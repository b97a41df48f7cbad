"""What the estimator knows of a tank's usable hot water: its layering, its size, and its running out."""

import copy
import dataclasses

import numpy as np
import pytest
from control_loop import DAY, HOUR, Loop, scripted

from tankflex import Controller, Heater
from tankflex_sim.fleets import field_fleet, home_fleet, household_fleet, mixed_fleet
from tankflex_sim.households.habits import HabitDays
from tankflex_sim.trial import MONDAY_S

FAMILY = Heater("family", 200, 3000, 60, 65)


def copies(heater, count):
    return [dataclasses.replace(heater, id=f"h{row}") for row in range(count)]


def held_by_day(loop, arguments):
    """A hold from 06:00 to 22:00, whatever the controller wants."""
    arguments["closed"] = loop.closed.copy()
    if 6 * HOUR <= loop.minute % DAY < 22 * HOUR:
        return ~loop.tanks.calling
    return np.ones(loop.count, dtype=bool)


def live_held_by_day(loop, days):
    for _ in range(days * DAY // 5):
        arguments = loop.readings()
        closed = held_by_day(loop, arguments)
        loop.decision, loop.closed = loop.controller.step(**arguments), closed
        loop.live(5)


def test_a_full_200_litre_tank_at_65_degrees_holds_about_nine_showers():
    controller = Controller([FAMILY])
    for minute, power_w in enumerate([3, 3000, 3000, 3]):
        decision = controller.step(MONDAY_S + 60 * minute, [power_w])
    assert 8.5 < decision.usable_l[0] / 40 < 200 * 55 / 30 / 40
    assert 0.6 * decision.usable_l[0] < decision.usable_low_l[0] < decision.usable_l[0]


@pytest.mark.parametrize(("make_fleet", "least_l", "most_l"), [(mixed_fleet, 150, 170), (household_fleet, 320, 367)])
def test_a_mixed_tank_is_recognised_and_not_assumed(make_fleet, least_l, most_l):
    """200 L at 65 °C hold 367 L at 40 °C. If they are mixed, only the 167 L above 40 °C can be used."""
    fleet = make_fleet(copies(FAMILY, 30), np.random.default_rng(3))
    loop = Loop(fleet, HabitDays(fleet.residents, 3), step_min=5)
    loop.run(5 * DAY)
    assert np.mean((least_l < loop.estimator.full_l()) & (loop.estimator.full_l() < most_l)) >= 0.8


def test_one_mixed_tank_on_its_own_is_recognised():
    loop = Loop.of([FAMILY], HabitDays(np.array([3]), 3), step_min=5)
    loop.run(7 * DAY)
    assert loop.estimator.full_l()[0] == pytest.approx(167, rel=0.1)


def test_the_low_figure_is_rarely_more_than_can_really_be_drawn():
    fleet = home_fleet(200, np.random.default_rng(4))
    loop = Loop(fleet, HabitDays(fleet.residents, 4), step_min=5)
    loop.run(4 * DAY)
    live_held_by_day(loop, 1)
    loop.run(21 * HOUR, limit_w=0)
    hot_l = sum(5 - loop.tanks.step(60, np.full(200, 5.0), np.zeros(200, dtype=bool))[1] for _ in range(140))
    assert np.mean(loop.decision.usable_low_l > hot_l) < 0.08
    assert np.corrcoef(loop.decision.usable_l, hot_l)[0, 1] > 0.85
    assert loop.decision.usable_l.mean() == pytest.approx(hot_l.mean(), rel=0.2)


def test_expected_cold_litres_are_those_of_random_draws():
    """200 L expected, in draws of 20 L on average, against a tank of 300 L."""
    rng = np.random.default_rng(1)
    drawn_l = rng.gamma(rng.poisson(10, 200_000) + 1e-9, 20)
    stock = Controller([FAMILY]).view.estimator.stock().full()
    stock = dataclasses.replace(stock, capacity_l=np.array([300.0]), capacity_variance_l2=0, spread_l=np.array([40.0]))
    assert stock.after_draws(200, 0).cold_l()[0] == pytest.approx(np.maximum(drawn_l - 300, 0).mean(), rel=0.2)


def test_holds_of_most_of_a_day_keep_the_hours_that_were_learned_and_still_teach_the_amount():
    def draws(day, home):
        litres = 40 if day < 7 else 70
        return [(9 * HOUR + 7 * (day % 5), litres), (15 * HOUR + 9 * (day % 4), litres)]

    loop = Loop(household_fleet(copies(FAMILY, 4), np.random.default_rng(2)), scripted(4, draws), step_min=5)
    loop.run(7 * DAY)
    before = loop.estimator.habits.l_per_h()[:, :24]
    live_held_by_day(loop, 12)
    after = loop.estimator.habits.l_per_h()[:, :24]
    shares = [rates[:, 15] / rates[:, 13:18].sum(axis=1) for rates in (before, after)]
    assert (shares[1] / shares[0]).min() > 0.85
    assert (after.sum(axis=1) / before.sum(axis=1)).mean() > 1.3


def test_a_home_with_a_firm_routine_is_trusted_more_than_one_without():
    def draws(day, home):
        rng = np.random.default_rng([day, home])
        return [(7 * HOUR + int(rng.integers(50)), 50), (19 * HOUR, 50)][: 2 if home % 2 else 0] or [
            (int(minute), 50) for minute in rng.uniform(6 * HOUR, 22 * HOUR, rng.poisson(2))
        ]

    loop = Loop(household_fleet(copies(FAMILY, 10), np.random.default_rng(2)), scripted(10, draws), step_min=5)
    loop.run(21 * DAY)
    spread_l = loop.estimator.stock().spread_l
    assert spread_l[1::2].max() < spread_l[0::2].min()


def test_a_tank_that_keeps_running_out_is_found_smaller_and_gets_a_reserve():
    def draws(day, home):
        rng = np.random.default_rng([day, home])
        return [(7 * HOUR + int(rng.integers(50)), 40), (18 * HOUR, int(rng.integers(150, 330)) if home else 60)]

    true = household_fleet(copies(dataclasses.replace(FAMILY, volume_l=150), 3), np.random.default_rng(2))
    loop = Loop(dataclasses.replace(true, heaters=copies(FAMILY, 3)), scripted(3, draws), step_min=5)
    loop.run(3 * DAY)
    live_held_by_day(loop, 11)
    capacity = loop.estimator.capacity
    assert loop.cold_l[0] == 0 < loop.cold_l[1:].min()
    assert capacity.size[1:].max() < 0.9 < capacity.size[0]
    assert capacity.reserve[1:].min() > 0.03 > capacity.reserve[0]


def test_a_household_that_says_it_ran_short_is_served_sooner_and_that_is_saved():
    controller = Controller(copies(FAMILY, 2))
    controller.ran_short("h1")
    controller = Controller.restore(controller.save())
    assert controller.step(MONDAY_S + 7 * 3600, [3000, 3000], limit_w=3500).closed.tolist() == [False, True]
    with pytest.raises(ValueError, match="nobody"):
        controller.ran_short("nobody")


def test_on_stratified_tanks_half_the_peak_goes_and_a_deeper_cut_never_gives_less():
    fleet = field_fleet(500, np.random.default_rng(6))
    learned = Loop(fleet, HabitDays(fleet.residents, 6), step_min=5)
    learned.run(2 * DAY)

    def lived(**orders):
        loop = copy.deepcopy(learned)
        return loop.run(2 * DAY, **orders).reshape(2, -1, 15).mean(axis=2).max(axis=1).mean(), loop.cold_l.sum()

    free_w, free_l = lived()
    (half_w, half_l), (deep_w, _), (none_w, _) = (lived(limit_w=share * free_w) for share in (0.5, 0.3, 0))
    assert half_w < 0.505 * free_w
    assert half_l - free_l < 0.001 * sum(learned.days(day).sum() for day in (2, 3))
    assert none_w < deep_w + 0.02 * free_w < half_w
