import dataclasses

import numpy as np
import pytest
from control_loop import DAY, HOUR, Loop

from tankflex import Controller
from tankflex_sim.fleets import field_fleet, home_fleet, standard_fleet
from tankflex_sim.households.generated import generated_days
from tankflex_sim.households.habits import HabitDays


def test_each_fault_is_found_in_its_own_heater_and_clears_with_it():
    fleet = standard_fleet(10, np.random.default_rng(7))
    usual = generated_days(fleet.residents, 7)

    def days(day):
        day_l = usual(day)
        if 1 <= day < 6:
            day_l[:, 1] = 0
            day_l[:, 2] += 0.25
        return day_l

    def faults(loop, arguments):
        if DAY <= loop.minute < 6 * DAY:
            for row, power_w in {3: 3.0, 4: 4000.0 * (arguments["power_w"][4] > 100), 5: 3000.0}.items():
                arguments["power_w"][row], arguments["energy_wh"][row] = power_w, power_w / 12

    loop = Loop(fleet, days, step_min=5)
    loop.run(6 * DAY, faults)
    assert loop.controller.findings() == {
        "nobody-home": ["h1"],
        "leak": ["h2"],
        "failed-element": ["h3", "h4"],
        "stuck-thermostat": ["h5"],
        "supply-cut": [],
    }
    loop.run(2 * DAY)
    assert not any(loop.controller.findings().values())


def test_healthy_heaters_under_control_raise_no_fault():
    fleet = field_fleet(300, np.random.default_rng(8))
    loop = Loop(fleet, generated_days(fleet.residents, 8), step_min=5)
    for _ in range(5):
        loop.run(DAY, limit_w=300 * 700)
        findings = loop.controller.findings()
        assert len(findings.pop("nobody-home")) <= 6
        assert not any(findings.values())


def test_silence_is_no_evidence():
    controller = Controller(standard_fleet(2, np.random.default_rng(1)).heaters)
    for step in range(1500):
        controller.step(1e9 + 300 * step, [np.nan, np.nan])
    assert not any(controller.findings().values())


def behind_a_switch(loop, days, powered):
    """The supply is on while `powered(minute)`. The devices' own relays stay closed, and say so."""
    too_warm_k = []
    for _ in range(days * DAY // 5):
        loop.closed = np.full(loop.count, powered(loop.minute))
        decision = loop.controller.step(**loop.readings(), closed=np.ones(loop.count, dtype=bool))
        too_warm_k.append(decision.mean_c - loop.tanks.mean_c)
        loop.live(5)
    return np.array(too_warm_k)


def homes(count=30):
    fleet = home_fleet(count, np.random.default_rng(9))
    return Loop(fleet, HabitDays(fleet.residents, 9), step_min=5)


def test_a_time_switch_is_found_and_its_silent_tank_is_not_believed_hot():
    loop = homes()
    too_warm_k = behind_a_switch(loop, 9, lambda minute: not 6 * HOUR <= minute % DAY < 22 * HOUR)
    assert len(loop.controller.findings()["supply-cut"]) >= 0.8 * loop.count
    first, last = (np.median(too_warm_k[day * DAY // 5 + 21 * 12]) for day in (0, 8))
    assert first > 15
    assert last < 0.5 * first
    behind_a_switch(loop, 4, lambda minute: True)
    assert loop.controller.findings()["supply-cut"] == []


def test_an_owner_who_switches_off_for_two_days_is_noticed():
    loop = homes()
    behind_a_switch(loop, 11, lambda minute: not 8 * DAY <= minute < 10 * DAY + 9 * HOUR)
    assert len(loop.controller.findings()["supply-cut"]) >= 0.7 * loop.count


@pytest.mark.parametrize("kind", ["idle at 50 W", "two levels", "half its nameplate", "a small element"])
def test_a_healthy_heater_raises_no_finding(kind):
    fleet = home_fleet(10, np.random.default_rng(9))
    if kind in ("idle at 50 W", "a small element"):
        heaters = [dataclasses.replace(each, power_w=900) for each in fleet.heaters]
        fleet = dataclasses.replace(fleet, heaters=heaters, specs=dataclasses.replace(fleet.specs, power_w=900))
    loop = Loop(fleet, generated_days(fleet.residents, 9), step_min=5)
    full_w = loop.tanks.element_w.copy()

    def odd(loop, arguments):
        if kind == "idle at 50 W":
            arguments["power_w"], arguments["energy_wh"] = arguments["power_w"] + 50, arguments["energy_wh"] + 50 / 12
        elif kind != "a small element":
            loop.tanks.element_w = full_w * (
                1 if kind == "two levels" and loop.minute // (11 * HOUR) % 3 == 1 else 0.45
            )

    for _ in range(7):
        loop.run(DAY, odd)
        assert not any(loop.controller.findings().values())
