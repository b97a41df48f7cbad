"""Each scenario, on the bench that `--bench` names."""

import numpy as np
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
    if parts := lacks(name, chosen_bench):
        pytest.skip(f"the bench's {parts[0]} is manual")
    is_kept = request.config.getoption("--bench") != VIRTUAL
    folder = new_folder() if is_kept else tmp_path
    await run_scenarios(chosen_bench, [name], folder)
    run = write_report(folder) if is_kept else Run(folder)
    # A few hours are too short to judge the hub by. So on the short bench, the measuring is tested in their place.
    unjudged = () if is_kept else ("bill-saving", "usable-error")
    failed = [each for each in run.checks if not each.passed and each.name not in unjudged]
    texts = [f"{each.name} is {each.value_text}, limit {each.limit_text}" for each in failed]
    assert (failed, run.problem) == ([], None), "\n".join([*texts, *problems(run), f"See {folder}"])
    if name == "night-tariff" and not is_kept:
        assert_the_bill_and_the_usable_water_follow_from_the_samples(run)
    assert any(check.scenario == name for check in run.checks)
    if name == "characterise" and chosen_bench.virtual:
        assert_finds_the_simulated_tank({figure.label: figure.value for figure in run.figures}, chosen_bench)


def assert_the_bill_and_the_usable_water_follow_from_the_samples(run):
    """For 08:00 to 10:30, with a night of 20.75 h from 09:15, and 279 L from 10 °C."""
    found, began_s = {each.label: each.value for each in run.figures}, {each.text: each.t for each in run.events}
    at_s, kwh, litres, mean_c, top_c = np.array(
        [(each.t, each.energy_wh / 1000, each.litres, np.mean(each.c), each.c[-1]) for each in run.samples]
    ).T
    for case in ("no control", "under the hub"):
        times_s = began_s[f"From 08:00, {case}"] + np.array([0, 4500, 9000])
        day_kwh, night_kwh = np.diff(np.interp(times_s, at_s, kwh))
        lacking_kwh = -np.diff(np.interp(times_s[::2], at_s, mean_c))[0] * 279 * 4.186 / 3600
        bill = 0.27 * day_kwh + 0.15 * night_kwh + lacking_kwh * (0.27 * 3.25 + 0.15 * 20.75) / 24
        assert found[f"Bill, {case}"] == pytest.approx(bill, rel=0.01)
    is_hot = (at_s > began_s["Drawing the tank down"]) & (at_s <= run.spans_s["night-tariff"][1]) & (top_c >= 40)
    usable_l = (np.diff(litres, prepend=0) * (top_c - 10) / 30)[is_hot].sum()
    assert found["Usable water at the end, as drawn"] == pytest.approx(usable_l, abs=10)
    assert len(run.usable) >= 8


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
