import importlib
from pathlib import Path

import numpy as np
import pytest

from tankflex import Controller
from tankflex.errors import UserError
from tankflex.plan import forecast
from tankflex.tables.hints import NO_HINTS
from tankflex_sim.grid.feeder import Feeder
from tankflex_sim.grid.following import Network, follow
from tankflex_sim.grid.signals import regulation_signal, renewable_shortfall
from tankflex_sim.grid.swing import THESIS_SYSTEM
from tankflex_sim.studies import grid_day, load_shedding, regulation
from tankflex_sim.studies.options import choose_world
from tankflex_sim.trial import Trial

IEEE_34 = Path(__file__).parents[3] / "shared/data/ieee34-opendss/34Bus/ieee34Mod1.dss"
ONE_LINE = """New Circuit.small basekv=12.47
New Line.long bus1=sourcebus bus2=far r1=2 x1=2 length=1
New Load.homes bus1=far kv=12.47 kw=1000 kvar=0
Set VoltageBases=[12.47]
CalcVoltageBases
"""


def figures(name, tmp_path, **options):
    report = importlib.import_module(f"tankflex_sim.studies.{name}").run(lambda share, text: None, **options)
    report.write(tmp_path / "page.html")
    return {row.figure: row.ours for row in report.rows}


@pytest.fixture
def briefly(monkeypatch):
    """One day of learning, and small rehearsals."""
    monkeypatch.setattr(grid_day, "LEARNING_DAYS", 1)
    monkeypatch.setattr(forecast, "_HOMES", 400)
    for module in ("grid_day", "contingency", "virtual_battery"):
        module = importlib.import_module(f"tankflex_sim.studies.{module}")
        monkeypatch.setattr(module, "DAY_S", grid_day.MONDAY_S + 86_400)


def test_the_swing_model_settles_as_the_thesis_says_within_two_seconds():
    frequency_hz = THESIS_SYSTEM.answer_hz(np.array([1e6, 1e6, 0]), 2)
    assert frequency_hz[:, -1] == pytest.approx([59.97, 59.97, 60], abs=0.002)


def test_a_relay_acts_on_the_lowest_frequency_up_to_its_delay_ago():
    seen_hz = []

    def lack_w(time_s, lowest_hz):
        seen_hz.append(lowest_hz)
        return 1e6 * (time_s < 1)

    frequency_hz = THESIS_SYSTEM.shedding_hz(lack_w, [0, 0.5], 4, 0.1)
    at_once_hz, late_hz = np.transpose(seen_hz)
    assert at_once_hz[1:].tolist() == np.minimum.accumulate(frequency_hz)[:-1].tolist()
    assert late_hz.tolist() == [60] * 5 + at_once_hz[:-5].tolist()


def test_the_synthetic_signal_has_regds_size_and_mileage():
    signal = regulation_signal(None, NO_HINTS, 5).values
    assert signal.std() == pytest.approx(0.6, abs=0.04)
    assert np.abs(np.diff(signal)).sum() / 24 == pytest.approx(27.7, rel=0.1)


def test_a_short_signal_is_repeated_and_a_useless_one_refused(tmp_path):
    path = tmp_path / "signal.csv"
    path.write_text("time,regd\n" + "".join(f"00:{minute:02d}:00,{minute / 100}\n" for minute in range(60)))
    signal = regulation_signal(path, NO_HINTS, 0)
    assert (len(signal.values), signal.values[60]) == (8640, pytest.approx(0.1))
    assert "repeated" in signal.about
    path.write_text("time,power kW\n" + "".join(f"00:{minute:02d}:00,5\n" for minute in range(60)))
    with pytest.raises(UserError, match="never changes"):
        renewable_shortfall(path, NO_HINTS, 0)


def test_a_feeder_loses_what_ohms_law_says_and_a_broken_one_is_named(tmp_path):
    path = tmp_path / "one line.dss"
    path.write_text(ONE_LINE)
    flow = Feeder(path).flow(np.array([1.0, 1.0]), 1)
    assert flow.loss_w == pytest.approx(2 * (1e6 / 12_470) ** 2, rel=0.04)
    assert Feeder(path).flow(np.array([1.0, 4.0]), 1).lowest_pu < flow.lowest_pu < 0.99
    path.write_text("New Nonsense.thing")
    with pytest.raises(UserError, match=r"cannot read .*one line\.dss"):
        Feeder(path)


@pytest.mark.skipif(not IEEE_34.exists(), reason="needs the IEEE 34-node model beside the checkout")
def test_the_ieee_34_node_feeder_solves_to_its_known_values():
    flow = Feeder(IEEE_34).flow(np.array([1.0]), 1)
    assert (flow.lowest_pu, flow.loss_w) == pytest.approx((0.923, 273_500), rel=0.003)


def test_kochs_thresholds_follow_from_his_slope():
    upper_hz, lower_hz = load_shedding.bands_hz()
    assert lower_hz[:7] == pytest.approx([49.776, 49.6637, 49.4874, 49.4488, 49.3044, 49.1962, 49.1], abs=0.001)
    assert upper_hz[1:] == pytest.approx(lower_hz[:-1])


def test_delay_and_loss_each_make_tracking_worse():
    fleet, days = choose_world(5).populate(500)
    errors_w = []
    for network in (Network(), Network(delay_s=10), Network(lost_share=0.5)):
        trial = Trial(fleet, Controller(fleet.heaters))
        trial.minute = 7 * 60
        follow(trial, days, 0.5, lambda now_s, _: {"target_w": 100e3})
        trace = follow(trial, days, 0.5, lambda now_s, _: {"target_w": 400e3 + 100e3 * np.sin(now_s / 50)}, network)
        errors_w.append(np.abs(trace.power_w - trace.target_w)[6:].mean())
    assert errors_w[0] < 8000
    assert min(errors_w[1:]) > 1.5 * errors_w[0]


def test_regulation_study(briefly, monkeypatch, tmp_path):
    short = {"_THESIS_FROM_H": 9, "_TO_H": 10, "_NETWORK_H": (8, 10), "_NETWORKS": (Network(10, 0.1),)}
    for name, value in short.items():
        monkeypatch.setattr(regulation, name, value)
    (tmp_path / "feeder.dss").write_text(ONE_LINE)
    got = figures("regulation", tmp_path, heaters=300, feeder=tmp_path / "feeder.dss")
    assert got["±120 W: PJM score, tankflex"] > 0.8
    assert got["±120 W: Opens, tankflex"] <= 12
    assert got["Feeder's mean loss, tankflex"] == pytest.approx(got["Feeder's mean loss, no control"], rel=0.05)


def test_renewables_study(briefly, monkeypatch, tmp_path):
    monkeypatch.setattr("tankflex_sim.studies.renewables._FROM_H", 22)
    got = figures("renewables", tmp_path, heaters=600)
    assert got["RMS frequency deviation, tankflex"] < got["RMS frequency deviation, no control"]


def test_contingency_study(briefly, tmp_path):
    got = figures("contingency", tmp_path, heaters=300)
    assert got["Settled frequency drop, no control"] == pytest.approx(0.09, abs=0.001)
    assert got["RMS error, tankflex"] < 5  # one element is 2% of this fleet's load


def test_virtual_battery_study(briefly, monkeypatch, tmp_path):
    monkeypatch.setattr("tankflex_sim.studies.virtual_battery._DAY_H", 3)
    got = figures("virtual_battery", tmp_path, heaters=300, days=1, band_w=100)
    assert got["Narrowest band, tankflex"] == 100
    assert got["Bids delivered, tankflex"] == 100


def test_droop_study(briefly, monkeypatch, tmp_path):
    monkeypatch.setattr("tankflex_sim.studies.droop._HOURS", 8)
    got = figures("droop", tmp_path, heaters=200)
    assert got["Kundu's ensemble: alpha_on"] == pytest.approx(1 / 33, rel=0.1)  # 417 BTU/F × 20 F at 15,200 BTU/h
    worst = [got[f"Kundu's ensemble: worst mean squared error, {name}"] for name in ("equation 10", "75%", "100%")]
    assert worst[0] < min(worst[1:])
    assert got["Nadir after losing 12 MW, tankflex"] > got["Nadir after losing 12 MW, no control"] + 0.04


def test_load_shedding_study(briefly, tmp_path):
    got = figures("load_shedding", tmp_path, heaters=200)
    assert got["Nadir, appliances with DG"] > 49 > got["Nadir, feeders"] > got["Nadir, feeders with DG"]
    assert got["DG lost, appliances with DG"] == 0


def test_tariff_study(tmp_path):
    got = figures("tariff", tmp_path, days=2)
    assert got["Bill, time of use, tankflex"] < got["Bill, time of use, no control"]
