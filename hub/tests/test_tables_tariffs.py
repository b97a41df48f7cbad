from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tankflex.errors import UserError
from tankflex.tables import Hints
from tankflex.tables.tariffs import read_tariff

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture
def price_at(tmp_path):
    def read(text, *local_times, **hints):
        (tmp_path / "p.csv").write_text(text, encoding="utf-8")
        tariff = read_tariff(tmp_path / "p.csv", Hints(**hints))
        times = [datetime.fromisoformat(time) for time in local_times]
        times = [time if time.tzinfo else time.replace(tzinfo=BERLIN) for time in times]
        return [float(tariff.prices(time.date(), 1, BERLIN.key).at(time.timestamp())) for time in times]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "from,to,price\n07:00,22:00,0.3\n22:00,07:00,0.1\n",
        "from,to,price\n00:00,24:00,0.1\n07:00,22:00,0.3\n",
        "Start;Ende;Preis (ct/kWh)\n07:00;21:59;30,0\n22:00;06:59;10,0\n",
        "Period,Start,End,Rate\nPeak,7:00 AM,10:00 PM,$0.30\nOff-peak,10 pm,7 am,$0.10\n",
        "time,EUR/MWh\n22:00,100\n07:00,300\n",
        "hours,price\n07:00-22:00,30 p/kWh\n22:00 - 07:00,10 p/kWh\n",
        "hour,price_per_kwh\n" + "".join(f"{hour},{0.3 if 7 <= hour < 22 else 0.1}\n" for hour in range(24)),
    ],
)
def test_one_time_of_use_tariff_in_many_spellings(price_at, text):
    times = [f"2025-07-01 {clock}" for clock in ("00:00", "06:45", "07:00", "21:45", "22:00")]
    assert price_at(text, *times) == pytest.approx([0.1, 0.1, 0.3, 0.3, 0.1])


@pytest.mark.parametrize("headings", ["months,days", "Season,Day of week", "Valid,Applies on"])
def test_weekdays_and_seasons(price_at, headings):
    text = (
        f"{headings},from,to,price\n,,00:00,24:00,0.1\nNov-Mar,weekdays,16:00,20:00,0.4\n6-8,Sat & Sun,12:00,14:00,0\n"
    )
    winter_monday, winter_saturday, summer_monday = "2025-01-06 17:00", "2025-01-04 17:00", "2025-07-07 17:00"
    assert price_at(text, winter_monday, winter_saturday, summer_monday, "2025-07-06 13:00") == [0.4, 0.1, 0.1, 0]


def test_days_that_cannot_be_read_are_not_taken_for_every_day(tmp_path):
    weekdays = b"\xe1\xf3\xe4\xed\xe8"  # in Russian, and in Windows-1251
    (tmp_path / "p.csv").write_bytes(b"days,from,to,price\n,00:00,24:00,0.1\n" + weekdays + b",16:00,20:00,0.4\n")
    with pytest.raises(UserError, match=r"line 3: days .*UTF-8"):
        read_tariff(tmp_path / "p.csv")


def autumn_hours():
    return [(datetime(2025, 10, 25, 22, tzinfo=UTC) + timedelta(hours=n)).astimezone(BERLIN) for n in range(26)]


@pytest.mark.parametrize(
    ("header", "row", "hints"),
    [
        ("start,price (EUR/MWh)", "{0:%Y-%m-%dT%H:%M%z},{2}", {}),
        ("time,EUR/MWh", "{0:%d.%m.%Y %H:%M},{2}", {"timezone": "europe/berlin"}),
        ("MTU (CET/CEST),Day-ahead Price [EUR/MWh]", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M},{2}", {}),
        ("from,to,EUR/MWh", "{0:%Y-%m-%d %H:%M},{1:%Y-%m-%d %H:%M},{2}", {"timezone": "Europe/Berlin"}),
        ("from,to,EUR/MWh", "{0:%Y-%m-%d %H:%M%z},{1:%Y-%m-%d %H:%M%z},{2}", {}),
        ("interval ending,EUR/MWh", "{1:%Y-%m-%dT%H:%M%z},{2}", {}),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_the_day_of_25_hours_keeps_each_of_its_prices(price_at, header, row, hints, direction):
    hours = autumn_hours()
    rows = [row.format(hours[n], hours[n + 1], n - 1) for n in range(25)][::direction]
    times = [hour.isoformat() for hour in hours[:25]]
    assert price_at("\n".join([header, *rows]), *times, **hints) == pytest.approx((np.arange(25) - 1) / 1000)


def test_a_missing_price_is_never_zero_nor_its_neighbours(price_at):
    prices = {0: 5, 1: 0, 2: "", 3: 7, 4: 8, 7: 9, 8: 4}
    text = "time,ct/kWh\n" + "".join(f"2025-01-20T{hour:02d}:00+01:00,{price}\n" for hour, price in prices.items())
    found = price_at(text, *(f"2025-01-20 {hour:02d}:45" for hour in range(10)))
    assert found == pytest.approx([0.05, 0, np.nan, 0.07, 0.08, np.nan, np.nan, 0.09, 0.04, np.nan], nan_ok=True)


def test_a_market_may_change_its_step(price_at):
    minutes = [0, 60, 120, 180, 195, 210, 225, 230, 235, 240]
    text = "time,ct/kWh\n" + "".join(f"2025-01-20T{at // 60:02d}:{at % 60:02d}+01:00,{at}\n" for at in minutes)
    assert price_at(text, "2025-01-20 02:45", "2025-01-20 03:30", "2025-01-20 03:45") == [1.2, 2.1, 2.3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,price\n07:00,22:00,0.3\n", "no price for 00:00"),
        ("from,to,price\n07:00,22:00,0.3\n21:00,07:00,0.1\n", "overlaps that on line 2"),
        ("from,to,price\n07:00,22:00,30\n22:00,07:00,10\n", "names no unit.*--unit"),
        ("from,to,price\n07:10,22:00,0.3\n22:00,07:10,0.1\n", "line 2: .*quarter-hours"),
        ("days,from,to,price\nsome,00:00,24:00,0.3\n", "line 2: days is 'some'"),
        ("time,price\n2025-01-20 00:00,0.1\n2025-01-20 01:00,0.2\n", "name no zone.*--timezone"),
        ("time,price\n03/04/2025 00:00Z,0.1\n03/04/2025 01:00Z,0.2\n", "--dates day-first"),
        ("time,price DE,price FR\n2025-01-20 00:00Z,0.1,0.2\n", "--column"),
        ("time,price\n2025-01-20 00:00Z,0.1\n2025-01-20 01:00Z,0.1\n2125-01-20 00:00Z,0.1\n", "limit of 7,320 days"),
    ],
)
def test_an_unclear_tariff_is_refused_with_the_cure(price_at, text, message):
    with pytest.raises(UserError, match=message):
        price_at(text)


def test_prices_are_given_for_whole_local_days(tmp_path):
    (tmp_path / "p.csv").write_text("from,to,price\n00:00,24:00,0.25\n")
    prices = read_tariff(tmp_path / "p.csv").prices(date(2025, 3, 30), 1, "Europe/Berlin")
    start_s = datetime(2025, 3, 30, tzinfo=BERLIN).timestamp()
    assert prices.cost(start_s, [1000] * 92, 900) == pytest.approx(23 * 0.25)
