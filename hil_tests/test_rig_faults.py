"""No fault of the bench ends in "Passed", whichever scenario runs, and whether it was there before or comes later."""

from typing import get_args

import pytest

from tankflex_rig.bench_file import Fault
from tankflex_rig.scenarios import SCENARIOS

FAULTS = get_args(Fault)
# For each fault, what may show it: a check that fails, or words of the run's problem.
SIGNS = {
    "clamp-hum": ("reads power with the supply off",),
    "clamp-off": ("the device does not",),
    "contactor-welded": ("Isolate the heater",),
    "controller-restarts": ("(restart: ",),
    "device-dies": ("did not start anew", "device-silent"),
    "device-restarts": ("device-restarts",),
    "lax-caps": ("device-caps",),
    "leak": ("(leak: ", "with the valve shut", "dead-host-water"),
    "no-water": ("(no-flow: ",),
    "relay-sticks-open": ("sticks open", "does not come on", "(volume-cap: "),
    "relay-welded": ("welded or bypassed", "device-alarms"),
    "sensor-lost": ("(lost-sensor: ",),
}
# Each fault meets one scenario in every run of the tests, and --exhaustive takes every pair.
USUAL = {
    "clamp-hum": "power-loss",
    "clamp-off": "endurance",
    "contactor-welded": "characterise",
    "controller-restarts": "load-shift",
    "device-dies": "interlocks",
    "device-restarts": "network-loss",
    "lax-caps": "draws",
    "leak": "hub-loss",
    "no-water": "day",
    "relay-sticks-open": "clamp",
    "relay-welded": "draws",
    "sensor-lost": "night-tariff",
}
MATRIX = [
    pytest.param(fault, scenario, marks=[] if USUAL[fault] == scenario else [pytest.mark.exhaustive])
    for fault in FAULTS
    for scenario in SCENARIOS
]


def assert_shows(run, fault):
    found = f"{run.problem} {[check.name for check in run.checks if not check.passed]}"
    assert not run.passed
    assert any(sign in found for sign in SIGNS[fault]), found


@pytest.mark.parametrize(("fault", "scenario"), MATRIX)
async def test_a_fault_that_comes_as_a_scenario_begins_is_found(fault, scenario, short_bench, run_on, break_at):
    run = await run_on(short_bench(virtual={"faults": [fault], **break_at(scenario)}), scenario)
    assert next(check for check in run.checks if check.scenario == "wiring-before").passed
    assert_shows(run, fault)


@pytest.mark.parametrize(
    "fault", ["clamp-hum", "clamp-off", "leak", "relay-sticks-open", "relay-welded", "device-dies"]
)
async def test_the_wiring_check_finds_a_fault_before_any_scenario_begins(fault, short_bench, run_on):
    run = await run_on(short_bench(virtual={"faults": [fault], "start_c": 40}), "draws")
    assert_shows(run, fault)
    assert (list(run.spans_s), run.checks[0].name, run.checks[0].passed) == (["wiring-before"], "wiring", False)


@pytest.mark.parametrize("driver", ["lab", "modbus"])
async def test_power_with_the_supply_off_latches_and_says_to_isolate_the_heater(driver, short_bench, run_on):
    bench = short_bench(virtual={"faults": ["contactor-welded"]}, power_meter={"driver": driver})
    run = await run_on(bench, "interlocks", "draws")
    assert "has latched (live-heater" in run.problem
    assert_shows(run, "contactor-welded")
    assert list(run.spans_s) == ["wiring-before"]
