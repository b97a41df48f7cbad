from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tankflex.errors import UserError
from tankflex.tables import Hints
from tankflex.tables.series import spread
from tankflex.tables.signals import read_signal

DATA = Path(__file__).parents[3] / "shared/data"
START = datetime(2025, 1, 31, 23, 59, tzinfo=UTC)
needs_data = pytest.mark.skipif(not DATA.exists(), reason="needs ../shared/data")


@pytest.fixture
def signal(tmp_path):
    def read(text, kind="frequency", **hints):
        (tmp_path / "s.csv").write_text(text, encoding="utf-8")
        return read_signal(tmp_path / "s.csv", kind, Hints(**hints))

    return read


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda at, form=form: at.strftime(form)
            for form in (
                *("%Y-%m-%dT%H:%M:%S.000Z", "%Y/%m/%d %H:%M", "%d.%m.%y %H:%M:%S", "%d/%m/%Y %H:%M"),
                *("%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M:%S", '"%A, %B %d, %Y %I:%M:%S %p"', "%Y%m%dT%H%M%SZ"),
                *("%Y%m%d%H%M", "%Y-%m-%d %H:%M UTC", "%Y年%m月%d日 %H:%M"),
            )
        ),
        lambda at: (at + timedelta(hours=5.5)).strftime("%Y-%m-%d %H:%M:%S+05:30"),
        lambda at: (at - timedelta(hours=5)).strftime("%Y-%m-%d %H:%M EST"),
        lambda at: int(at.timestamp()),
        lambda at: int(at.timestamp() * 1000),
        lambda at: f"{at.timestamp() / 86400 + 25569:.8f}",
    ],
)
def test_one_time_in_many_spellings(signal, spell):
    found = signal("time,hz\n" + "".join(f"{spell(START + timedelta(minutes=n))},5{n}\n" for n in range(3)))
    assert (found.start_s, list(found.times_s), list(found.values)) == (START.timestamp(), [0, 60, 120], [50, 51, 52])


@pytest.mark.parametrize(
    "text",
    [
        "time,f\n23:59:59,50.01\n00:00:00,50.02\n00:00:01,50.03\n00:00:02,50.04\n",
        "time,f\n00:00:02,50.04\n00:00:01,50.03\n00:00:00,50.02\n23:59:59,50.01\n",
        "time,f\n10:00:02,50.03\n10:00:00,50.01\n10:00:03,50.04\n10:00:01,50.02\n10:00:01,50.02\n",
        "t (ms),Frequency (mHz)\n0,50010\n1000,50020\n2000,50030\n3000,50040\n",
        "Datum;Uhrzeit;Frequenz\n" + "".join(f"01.02.2025;10:00:0{n};50,0{n + 1}0\n" for n in range(4)),
        "".join(f"10:00:0{n},50.0{n + 1}\n" for n in range(4)),
    ],
)
def test_one_record_in_many_layouts(signal, text):
    found = signal(text)
    assert (list(found.times_s), list(found.values)) == ([0, 1, 2, 3], pytest.approx([50.01, 50.02, 50.03, 50.04]))


def test_the_order_of_day_and_month_is_proved_or_told_or_asked_for(signal):
    one_day = "time,f\n03/04/2025 23:59,50\n"
    with pytest.raises(UserError, match=r"'03/04/2025'.*--dates"):
        signal(one_day)
    assert signal(one_day, dates="month-first").start_s == datetime(2025, 3, 4, 23, 59, tzinfo=UTC).timestamp()
    two_days = signal(one_day + "04/04/2025 00:00,50\n")
    assert list(two_days.times_s) == [0, 60]
    assert "day-first" in two_days.notes[0]


def test_clock_changes_need_the_zone(signal):
    autumn = "time,f\n" + "".join(f"2025-10-26 {at},5{n}\n" for n, at in enumerate(["02:00", "02:30"] * 2 + ["03:00"]))
    with pytest.raises(UserError, match=r"line 4: .*line 2 too.*--timezone"):
        signal(autumn)
    found = signal(autumn, timezone="Europe/Berlin")
    assert (list(found.times_s / 1800), list(found.values)) == ([0, 1, 2, 3, 4], [50, 51, 52, 53, 54])
    assert signal("time,f\n2025-03-30 01:59,50\n2025-03-30 03:00,50\n", timezone="Europe/Berlin").times_s[1] == 60
    with pytest.raises(UserError, match=r"line 2: .*the clocks skip"):
        signal("time,f\n2025-03-30 02:30,50\n", timezone="Europe/Berlin")


def test_a_column_for_each_day(signal):
    found = signal(
        ",8/1/2017,8/2/2017\n0:00:00,0.1,0.4\n8:00:00,0.2,0.5\n16:00:00,0.3,\n0:00:00,0.41,-1\n", "regulation"
    )
    assert list(found.times_s / 3600) == [0, 8, 16, 24, 32, 40, 48]
    assert found.values == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5, np.nan, -1], nan_ok=True)


def test_solar_or_wind_is_chosen_by_name_and_given_in_watts(signal):
    text = "time,Solar [MW],Wind [kW]\n12:00,1.5,20\n12:15,n/a,30\n"
    with pytest.raises(UserError, match=r"'Solar \[MW\]', 'Wind \[kW\]'.*--column"):
        signal(text, "power")
    assert signal(text, "power", column="solar").values == pytest.approx([1.5e6, np.nan], nan_ok=True)
    assert list(signal(text, "power", column="WIND").values) == [20_000, 30_000]


def test_times_may_stand_in_a_column_for_each_part(signal):
    found = signal("Year,Month,Day,Hour,Minute,kW\n2024,2,29,23,30,1\n2024,3,1,0,0,2\n", "power")
    assert (found.start_s, found.times_s[1]) == (datetime(2024, 2, 29, 23, 30, tzinfo=UTC).timestamp(), 1800)
    typical_year = signal("Month,Day,Hour,AC Output (W)\n2,28,23,0\n3,1,0,0\n", "power")
    assert (typical_year.start_s, typical_year.times_s[1]) == (None, 3600)


def test_the_frequency_of_a_dead_line_is_missing(signal):
    found = signal("Voltage,Frequency,time\n230,50,10:00\n229,49,10:01\n2,47,10:02\n")
    assert found.values == pytest.approx([50, 49, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("time,regd\n10:00,35\n", "regulation", "line 2: regd is 35.*--unit %"),
        ("time,f\n10:00,-0.02\n", "frequency", "deviations f50"),
        ("time,output\n10:00,5\n", "power", "names no unit.*--unit"),
        ("time,f\n0,50\n2,50\n", "frequency", "bare numbers.*--step"),
        ("time,f\n10:00,50\nnoon,50\n10:02,50\n", "frequency", "line 3: time is 'noon'"),
        ("time,f\n2025-01-31 10:00Z,50\n2025-01-31 10:01,50\n", "frequency", "line 3: .*every time an offset"),
        ("time,f\n2025-01-31 10:00,50\n2025-02-30 10:01,50\n", "frequency", "line 3: time is"),
    ],
)
def test_an_unclear_signal_is_refused_with_the_cure(signal, text, kind, message):
    with pytest.raises(UserError, match=message):
        signal(text, kind)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 500), st.integers(0, 400), st.integers(-50, 50)), min_size=1))
def test_spreading_agrees_with_adding_second_by_second(periods):
    by_second = np.zeros(960)
    for start, length, amount in periods:
        by_second[start : start + max(length, 1)] += amount / max(length, 1)
    starts, lengths, amounts = np.array(periods, dtype=float).T
    assert spread(starts, starts + lengths, amounts, 60, 16) == pytest.approx(
        by_second.reshape(16, 60).sum(axis=1), abs=1e-9
    )


@needs_data
def test_pjms_signals_have_their_published_means():
    regd = read_signal(DATA / "pjm-regulation/regd-2020-07-22.csv", "regulation")
    assert (len(regd.values), regd.values.mean()) == (43_200, pytest.approx(-0.015, abs=0.001))
    rega = read_signal(DATA / "pjm-regulation/rega-2017-08-01_02-1600-2400.csv", "regulation")
    assert rega.values.reshape(2, -1).mean(axis=1) == pytest.approx([-0.46, -0.54], abs=0.005)


@needs_data
def test_two_frequency_events_have_their_published_lows():
    britain = read_signal(next(DATA.glob("frequency-gb*/*.csv")), "frequency")
    lowest_s = britain.start_s + britain.times_s[britain.values.argmin()]
    assert (britain.values.min(), lowest_s) == (48.787, datetime(2019, 8, 9, 15, 53, 49, tzinfo=UTC).timestamp())
    toledo = read_signal(next(DATA.glob("frequency-iberia*/*.csv")), "frequency", Hints(timezone="Europe/Madrid"))
    assert np.nanmin(toledo.values) == pytest.approx(47.48, abs=0.005)
    assert toledo.start_s == datetime(2025, 4, 28, 9, tzinfo=UTC).timestamp()


@needs_data
def test_bpas_load_has_its_published_peak():
    load = read_signal(DATA / "bpa-load-eia930/BPAT.csv", "power", Hints(column="cleaned", timezone="UTC"))
    peak_s = load.start_s + load.times_s[load.values.argmax()]
    assert (load.values.max(), peak_s) == (10_943e6, datetime(2017, 1, 6, 16, tzinfo=UTC).timestamp())
