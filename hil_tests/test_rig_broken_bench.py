"""Every check fails on a virtual bench that is broken in the right way. No limit is changed."""

import pytest

from tankflex.errors import UserError
from tankflex_rig.checks import RULES

pytestmark = pytest.mark.usefixtures("no_wiring_check")  # which would end most of these runs: see test_rig_faults.py

SMALL = {"volume_share": 0.3}
COLD = {"start_c": 30}

# The scenario, what is wrong with the bench, and the checks that must fail.
BREAKAGES = [
    ("draws", {"closing_s": 0.3, "delay_s": 4.4, "flow_l_min": 30}, "draw-error total-error"),
    ("draws", {"faults": ["device-restarts"], "faults_after_s": 30}, "device-restarts"),
    ("draws", {"faults": ["controller-restarts"], "faults_after_s": 30}, "controller-restarts unfinished"),
    ("clamp", {"faults": ["clamp-hum"], **COLD}, "clamp-idle clamp-error clamp-on-delay clamp-off-delay"),
    (
        "interlocks",
        {"faults": ["contactor-welded"], **COLD},
        "dead-host-heat over-temperature-heat interlock-trips unfinished",
    ),
    (
        "interlocks",
        {"closing_s": 9, "flow_l_min": 7, **COLD},
        "dead-host-water volume-cap-overrun interlock-trips unfinished",
    ),
    (
        "characterise",
        {"power_share": 1.2, "loss_share": 3, "thermostat_k": 6, **SMALL},
        "volume-error standing-loss power-error cut-in-error cut-out-error",
    ),
    ("day", {"thermostat_k": -18, "start_c": 31}, "estimate-error floor-over-outlet cold-and-off"),
    (
        "load-shift",
        {"faults": ["relay-sticks-open"], "sticks_s": 5400, **SMALL},
        "heating-moved extra-cold cold-and-off",
    ),
    ("hub-loss", {"faults": ["relay-welded"], **COLD}, "held unfinished device-alarms"),
    (
        "hub-loss",
        {"faults": ["relay-sticks-open", "device-dies"], **COLD},
        "heats-without-hub held-again device-silent",
    ),
    (
        "network-loss",
        {"faults": ["relay-sticks-open", "device-dies"], **COLD},
        "heats-without-network reports-after-network",
    ),
    (
        "power-loss",
        {"faults": ["relay-sticks-open", "device-dies"], **COLD},
        "heats-without-power reports-after-power unheated-at-boot",
    ),
    ("night-tariff", SMALL, "extra-cold usable-error"),
    ("clamp", {"faults": ["clamp-off"], **COLD}, "clamp-error clamp-on-delay clamp-off-delay clamp-disagrees"),
    ("endurance", {"faults": ["relay-welded"], **COLD}, "failed-openings device-alarms"),
    ("endurance", {"faults": ["relay-sticks-open"], **COLD}, "failed-closings"),
    ("endurance", {"faults": ["lax-caps"], **COLD}, "daily-operations short-rest device-caps"),
]
TRIPS = [
    ("draws", {"faults": ["no-water"], "faults_after_s": 60}, "no-flow"),
    ("draws", {"faults": ["sensor-lost"], "faults_after_s": 60}, "lost-sensor"),
    ("clamp", {"faults": ["leak"], **COLD}, "leak"),
    ("characterise", {"thermostat_k": 40, "start_c": 69.5}, "over-temperature"),
]


def failed(run):
    return {check.name for check in run.checks if not check.passed}


def test_no_check_is_left_out():
    assert {name for *_, names in BREAKAGES for name in names.split()} | {"wiring", "bill-saving"} == set(RULES)


@pytest.mark.parametrize(("scenario", "wrong", "names"), BREAKAGES, ids=[names for *_, names in BREAKAGES])
async def test_a_broken_bench_fails_these_checks_and_no_others(scenario, wrong, names, short_bench, run_on):
    caps = {"max_operations": 5} if scenario == "endurance" else {"max_operations": 27}
    run = await run_on(short_bench(virtual=wrong, device=caps), scenario)
    assert failed(run) == set(names.split())
    assert not run.passed


async def test_a_tariff_with_no_cheap_night_fails_the_check_of_the_saving(short_bench, run_on):
    run = await run_on(short_bench(tariff={"night_per_kwh": 0.269}), "night-tariff")
    assert "bill-saving" in failed(run)


@pytest.mark.parametrize(("scenario", "wrong", "cause"), TRIPS, ids=[cause for *_, cause in TRIPS])
async def test_an_interlock_drops_water_and_heat_and_ends_the_run(scenario, wrong, cause, short_bench, run_on):
    run = await run_on(short_bench(virtual=wrong), scenario, "hub-loss")
    assert f"({cause}: " in run.problem
    assert failed(run) == {"interlock-trips", "unfinished"}
    assert list(run.unfinished) == [scenario, "hub-loss"]
    assert not run.samples[-1].valve
    assert not run.samples[-1].supply


async def test_a_failed_interlock_ends_the_run_before_any_draw(short_bench, run_on):
    run = await run_on(short_bench(virtual={"closing_s": 9, "flow_l_min": 7, **COLD}), "interlocks", "draws")
    assert "has latched (failed-interlock" in run.problem
    assert (list(run.spans_s)[-1], run.draws) == ("interlocks", [])


async def test_the_volume_cap_stops_a_draw_in_its_middle(short_bench, run_on):
    run = await run_on(short_bench(interlocks={"max_day_l": 10}), "draws")
    assert "volume-cap" in run.problem
    assert run.samples[-1].litres == pytest.approx(10, abs=0.2)


async def test_a_run_does_not_begin_without_every_sensor(short_bench, run_on, tmp_path):
    with pytest.raises(UserError, match="sensor 6 from the bottom"):
        await run_on(short_bench(virtual={"faults": ["sensor-lost"]}), "draws")
    assert not (tmp_path / "run").exists()
