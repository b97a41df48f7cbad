"""Each scenario, on the bench that `--bench` names."""

import pytest

from tankflex.model.tank import loss_w_per_k
from tankflex_rig.bench_file import VIRTUAL
from tankflex_rig.log import Run, new_folder
from tankflex_rig.report import write_report
from tankflex_rig.report.page import problems
from tankflex_rig.runner import run_scenarios
from tankflex_rig.scenarios import SCENARIOS, lacks


@pytest.mark.parametrize("name", SCENARIOS)
async def test_scenario(name, chosen_bench, tmp_path, request):
    if name == "night-tariff" and request.config.getoption("--bench") == VIRTUAL:
        pytest.skip("the hub takes a tank for fully mixed, so it saves nothing here and shows too little water")
    if parts := lacks(name, chosen_bench):
        pytest.skip(f"the bench's {parts[0]} is manual")
    is_kept = request.config.getoption("--bench") != VIRTUAL
    folder = new_folder() if is_kept else tmp_path
    await run_scenarios(chosen_bench, [name], folder)
    run = write_report(folder) if is_kept else Run(folder)
    failed = [f"{each.name} is {each.value_text}, limit {each.limit_text}" for each in run.checks if not each.passed]
    assert run.passed, "\n".join([*failed, *problems(run), f"See {folder}"])
    assert any(check.scenario == name for check in run.checks)
    if name == "characterise" and chosen_bench.virtual:
        assert_finds_the_simulated_tank({figure.label: figure.value for figure in run.figures}, chosen_bench)


def assert_finds_the_simulated_tank(found, bench):
    truth, heater = bench.virtual, bench.heater
    assert found["Volume"] == pytest.approx(truth.volume_share * heater.volume_l, rel=0.01)
    assert found["Power"] == pytest.approx(truth.power_share * heater.power_w, rel=0.01)
    assert found["Standing loss"] == pytest.approx(truth.loss_share * loss_w_per_k(heater.volume_l), rel=0.15)
    assert found["Cut-out"] == pytest.approx(heater.high_c + truth.thermostat_k, abs=0.3)
    assert found["Band"] == pytest.approx(heater.high_c - heater.low_c, abs=0.6)


async def test_a_valve_that_runs_on_at_full_flow_is_learned_too(short_bench, run_on, no_wiring_check):
    run = await run_on(short_bench(virtual={"flow_l_min": 10, "closing_s": 0.1, "delay_s": 0.8}), "draws")
    assert run.passed
    assert run.samples[-1].litres - 2 - sum(draw.poured_l for draw in run.draws) > 0.1  # the first draw, unlearned
