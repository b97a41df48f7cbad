"""The studies of the set-point paper and of Koch's thesis, at a small size."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest

from tankflex.errors import UserError
from tankflex_sim.studies import economics, markov_mpc, power_nodes, setpoint, stratified_control
from tankflex_sim.studies.methods import set_points


@pytest.fixture
def figures(tmp_path):
    def run(study, **options):
        shown = []
        report = study.run(lambda share, text: shown.append(share), **options)
        report.write(tmp_path / "page.html")
        assert shown == sorted(shown)
        assert any("stand-in" in note.lower() for note in report.notes)
        ours = {row.figure: row.ours for row in report.rows}
        assert len(ours) == len(report.rows), "two rows share a name"
        return ours

    return run


def test_switching_prices_through_the_command(tmp_path):
    command = [sys.executable, "-m", "tankflex_cli", "study", "switching-prices", "--json", "--seed", "3"]
    result = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, timeout=300).stdout)
    assert result["study"] == "switching-prices"
    assert all(list(row) == ["figure", "ours", "published", "unit"] for row in result["rows"])
    assert (tmp_path / "tankflex-switching-prices.html").exists()
    ours = {row["figure"].removeprefix("200 coolers left alone: "): row["ours"] for row in result["rows"]}
    assert ours["mean power"] == pytest.approx(ours["mean by eq. 2.24"], rel=0.02)
    assert ours["standard deviation"] == pytest.approx(ours["standard deviation by eq. 2.25"], rel=0.15)
    assert ours["state of charge"] == pytest.approx(0.5, abs=0.02)
    assert ours["Tracking error, RMS"] < 4
    assert abs(ours["Energy beyond the target"]) < 60  # one heater for one step
    assert ours["One-store model's worst error in state of charge"] < 0.02
    shifted, fixed = (ours[f"500 fridges drained, {bands} bands: tracking error"] for bands in ("shifted", "fixed"))
    assert shifted < fixed


def test_set_points_shift_more_than_a_relay_can(figures, monkeypatch):
    monkeypatch.setattr(setpoint, "SETTLING_H", 0)
    monkeypatch.setattr(setpoint, "JUDGED_H", 8)
    ours = figures(setpoint, heaters=100)
    free, hotter, relay = (ours[f"Goal 2: on-peak share, {name}"] for name in ("case 0", "case 2B", "relay, tariff"))
    assert hotter < 1 < relay < free
    assert ours["Goal 1: coolest tank, case 3"] > 46.3
    assert ours["Goal 3: highest power, case 2B"] == pytest.approx(4.5)
    assert ours["Goal 6: reserve matched, case 1"] > 75 >= ours["Goal 6: reserve matched, case 3"] > 50


def test_reserve_that_was_created_stays_while_the_signal_asks_for_no_change():
    fleet, hours = set_points.paper_fleet(400, np.random.default_rng(3)), np.arange(120) / 120
    less_w, idle_l = np.where(hours == 0, -100 * 4500, 0), np.zeros((1440, 400))
    week = setpoint._live(setpoint.CASES["case 1"], fleet, lambda day: idle_l, hours, less_w, 3, lambda: None)
    assert 400 * week.power_w[0] >= 99 * 4500
    assert week.power_w[-20:].mean() == pytest.approx(week.power_w[0], rel=0.05)


def test_all_three_rules_follow_the_target_and_a_thermometer_keeps_the_water_warm(figures, monkeypatch):
    monkeypatch.setattr(stratified_control, "LEARNING_DAYS", 1)
    ours = figures(stratified_control, heaters=100)
    assert ours["One tank: first heating from cold ends"] == pytest.approx(4, abs=0.3)
    for name in ("gamma control", "switching control", "tankflex"):
        assert ours[f"Tracking error, RMS, {name}"] < ours["Tracking error, RMS, no control"] / 2
    assert ours["Coolest outlet, blocked by day"] < 35 < 42 < ours["Coolest outlet, switching control"]


def test_preferring_imminent_switches_wears_least_and_fewer_sensors_track_worse(figures, monkeypatch):
    monkeypatch.setattr(markov_mpc, "HOURS", 2)
    ours = figures(markov_mpc)
    more = [ours[f"More switchings, 40 bins, {variant}, 100% sensed"] for variant in ("pref", "cst", "state")]
    assert more == sorted(more)
    idle, busy = (ours[f"More switchings for a still target, 80 bins, {variant}"] for variant in ("cst", "state"))
    assert idle < 100 < 0.8 * ours["More switchings, 80 bins, state, 100% sensed"] < busy
    assert ours["RMS error, 40 bins, cst, 100% sensed"] < min(1.72, ours["RMS error, 40 bins, cst, 10% sensed"])


def test_each_service_improves_what_it_pays_for(figures, monkeypatch):
    monkeypatch.setattr(power_nodes, "RESERVE_H", 4)
    monkeypatch.setattr(power_nodes, "HORIZON_H", 48)
    ours = figures(power_nodes, days=2)
    for figure in ("Peak shaving: highest import", "Ramp reduction: mean ramp", "Balancing: penalties"):
        assert ours[f"{figure}, with"] < 0.7 * ours[f"{figure}, without"]
    assert ours["Firming: least export, with"] > 2 * ours["Firming: least export, without"]
    assert ours["Tertiary: missed"] < 0.01 * ours["Tertiary: asked"]

    def net_mwh(label):
        return ours[f"{label} up"] - ours[f"{label} down"]

    given_mwh = sum(net_mwh(f"Secondary with heaters: {node}") for node in ("generator", "heaters", "slack"))
    assert given_mwh == pytest.approx(net_mwh("Secondary: asked"), abs=0.001)


def test_the_thesiss_case_earns_the_published_capacity_revenue(figures, monkeypatch):
    monkeypatch.setattr(economics, "SIMULATED_H", 1)
    ours = figures(economics)
    assert ours["Primary with heaters: capacity revenue"] == 2_628_000
    assert ours["Primary with heaters: fee for each customer"] == pytest.approx(70.43, abs=0.005)


def test_a_users_own_prices_fleet_and_device_give_the_payback(monkeypatch, tmp_path):
    monkeypatch.setattr(economics, "SIMULATED_H", 1)
    (prices := tmp_path / "prices.csv").write_text("from,to,price (EUR/MWh)\n00:00,12:00,20\n12:00,24:00,100\n")
    own = {"heaters": 2000, "heater_w": 150, "capacity_price": 20, "fuel_price": 50, "device_cost": 80}
    rows = economics.run(lambda *_: None, spot_prices=prices, **own).rows
    ours = {row.figure.removeprefix("Primary with heaters: "): row.ours for row in rows}
    assert ours["opportunity cost"] == pytest.approx(-0.3 * 8760 * 40, rel=1e-4)
    assert ours["payback from the customer's fee"] == pytest.approx(80 / (0.4 * 150e-6 * 8760 * 20), rel=1e-4)
    left = ours["gain"] - 10_000 - 10 * 2000
    assert ours["payback from the gain less equipment"] == pytest.approx(80 * 2000 / left)
    assert all(row.published is None for row in rows)


def test_a_price_that_is_no_number_is_refused():
    with pytest.raises(UserError, match="NaN"):
        economics.run(lambda *_: None, fuel_price=math.nan)
