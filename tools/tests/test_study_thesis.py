"""The study command, and the two studies of the relay-control thesis at a small size."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tankflex.errors import UserError
from tankflex_sim.fleets import standard_fleet
from tankflex_sim.households.generated import generated_days
from tankflex_sim.studies import bench_day, contest, options, peak_shaving, seer, single_tank
from tankflex_sim.studies.foresight import least_cold_l
from tankflex_sim.studies.report import Row
from tankflex_sim.tanks import Tanks, TankSpecs


def figures(report):
    ours = {row.figure: row.ours for row in report.rows}
    assert len(ours) == len(report.rows), "two rows share a name"
    return ours


def tankflex(folder, arguments):
    command = [sys.executable, "-m", "tankflex_cli", "study", *arguments.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def test_the_bench_day_moves_heating_out_of_the_evening(monkeypatch):
    monkeypatch.setattr(single_tank, "RECONSTRUCTIONS", 20)
    monkeypatch.setattr(bench_day, "LEARNING_DAYS", 1)
    ours = figures(single_tank.run(lambda *_: None))
    assert ours["Water drawn"] == pytest.approx(300, rel=0.05)
    assert ours["Worst case under the cut-in at the 70 L bath (median)"] == pytest.approx(8.78, abs=1)
    assert 0 < ours["Heating moved out of the evening"] < 22  # the band holds 22 minutes
    assert ours["Heating from 21:00, no control, 7.7 K band"] > ours["Heating from 21:00, no control"]
    assert ours["Heating from noon, shifted"] == pytest.approx(ours["Heating from noon, no control"], rel=0.1)


def test_every_method_shaves_the_peak_and_none_beats_the_bound(monkeypatch, tmp_path):
    monkeypatch.setattr(contest, "LEARNING_DAYS", 2)
    monkeypatch.setattr(peak_shaving, "CURVE_CUTS", (0.4,))
    report = peak_shaving.run(lambda *_: None, heaters=200, days=1)
    ours = figures(report)
    seeing, bound = (ours[f"Asked for 40%: cold litres, {name}"] for name in (peak_shaving.SEER, peak_shaving.BOUND))
    assert ours["Asked for 40%: cut, relays with foresight"] >= 40
    for method in contest.METHODS:
        assert ours[f"Peak cut, {method}"] > 20
        assert ours[f"Asked for 40%: cold litres, {method}"] > seeing > bound
        assert sum(ours[f"Zone {zone}, {method}"] for zone in (1, 2, 3)) == pytest.approx(100)
    assert ours["Cold litres, tankflex"] < ours["Cold litres, thesis's method"]
    report.write(tmp_path / "page.html")
    assert "<script src" not in (tmp_path / "page.html").read_text(encoding="utf-8").split("</head>")[1]


def test_the_bound_starts_at_an_always_full_tank_and_rises_as_the_limit_falls():
    fleet = standard_fleet(30, np.random.default_rng(3))
    day_l = generated_days(fleet.residents, 3)(0)
    tanks, closed = Tanks(fleet.specs, fleet.specs.high_c), np.ones(30, dtype=bool)
    free_l = sum(tanks.step(60, drawn_l, closed)[1].sum() for drawn_l in day_l)
    tanks = Tanks(fleet.specs, fleet.specs.high_c)
    unheated_l = sum(tanks.step(60, drawn_l, ~closed)[1].sum() for drawn_l in day_l)
    unlimited_l, tight_l, nothing_l = least_cold_l(fleet.specs, day_l, [1e9, 5_000, 0])
    assert unlimited_l <= free_l
    assert unlimited_l < tight_l < nothing_l <= unheated_l


def test_the_seer_heats_the_tank_whose_bath_comes_first_though_the_other_is_cooler():
    specs, drawn_l = TankSpecs(np.full(2, 240.0), 3000, 45, 50, loss_w_per_k=0), np.zeros((40, 2))
    drawn_l[30, 0] = 60
    needed = seer.needed_c(specs, drawn_l)
    assert needed[30] == pytest.approx([10 + 30 * np.exp(60 / 240), 10])
    assert needed[30, 0] - needed[0, 0] == pytest.approx(3000 * 1800 / (240 * 4186))
    power_w, cold_l = seer.heat_the_neediest(Tanks(specs, np.array([44.0, 43])), drawn_l, needed, np.full(40, 3000))
    assert (power_w.max(), cold_l.sum()) == pytest.approx((3000, 0))


def test_a_figure_that_a_run_cannot_give_is_null():
    assert Row("x", float("nan"), 24.0, "%").as_json() == {"figure": "x", "ours": None, "published": 24.0, "unit": "%"}


def test_households_come_from_one_source(tmp_path):
    with pytest.raises(UserError, match="only one"):
        options.choose_world(2, households="habits", crest_tables=tmp_path)


def test_the_studies_are_listed(tmp_path):
    listed = json.loads(tankflex(tmp_path, "--list --json").stdout)["studies"]
    assert {"single-tank", "peak-shaving"} <= {each["study"] for each in listed}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("peak", "There is no study 'peak'"),
        ("peak-shaving --heaters 0", "--heaters"),
        ("peak-shaving --crest-tables nowhere", "nowhere cannot be read"),
        ("economics --spot-prices prices.csv --dates backwards", "day-first or month-first"),
        ("single-tank --page nowhere/page.html", "--page"),
    ],
)
def test_a_mistake_gets_a_message_before_any_work(tmp_path, arguments, message):
    done = tankflex(tmp_path, f"{arguments} --json")
    assert (done.returncode > 0, done.stdout) == (True, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
