"""The layouts of real meters, apps and markets. The readings are made up."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import feed_replies
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tankflex.errors import UserError
from tankflex.tables import Hints
from tankflex.tables.power_log import read_power_log
from tankflex.tables.series import spread
from tankflex.tables.signals import read_signal
from tankflex.tables.tariffs import read_tariff

MIDNIGHT = datetime(2025, 2, 23, tzinfo=UTC)


def at(minutes, form="%Y-%m-%d %H:%M"):
    return (MIDNIGHT + timedelta(minutes=minutes)).strftime(form)


def unix_s(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "export.csv"

    def write(*lines, encoding="utf-8"):
        path.write_text("\n".join(lines), encoding=encoding)
        return path

    return write


def kwh_by(log, step_min, steps):
    """From MIDNIGHT on the household's clock."""
    starts_s = log.starts_s - MIDNIGHT.timestamp()
    assert starts_s.min() >= 0
    return spread(starts_s, starts_s + log.lengths_s, log.power_w * log.lengths_s / 3.6e6, 60 * step_min, steps)


def hourly(tariff):
    return datetime.fromtimestamp(tariff.start_s, UTC).strftime("%Y-%m-%d %H:%M"), list(tariff.per_kwh[::4])


def test_home_assistants_hourly_rows_hold_a_meters_total_at_their_end(save):
    archive = [f"sensor.boiler_energy,{kwh},{at(60 * n, '%FT%T')}.000Z" for n, kwh in enumerate([70, 70, 73, 73, 75])]
    live = [f"sensor.boiler_energy,{kwh},{at(m, '%FT%T')}.250Z" for m, kwh in [(255, 73.1), (275, 74), (295, 75)]]
    for rows in (archive + live, archive):
        log = read_power_log(save("entity_id,state,last_changed", *rows))
        assert kwh_by(log, 60, 6) == pytest.approx([0, 0, 3, 0, 2, 0])


@pytest.mark.parametrize(
    ("totals", "used"),
    [
        ([800, 801, 802, 790, 802, 803, 804], [1, 1, 0, 0, 1, 1]),
        ([800, 801, 790, 791, 804, 805, 806], [1, 1, 1, 1, 1, 1]),
        ([800, 801, 0, 0, 801, 802, 803, 0, 803, 804, 805], [1, 0, 0, 0, 1, 1, 0, 0, 1, 1]),
        ([800, 801, 9999, 803, 804, 805, 806], [1, 1, 1, 1, 1, 1]),
        ([800, 801, 802, 799, 800, 801, 802, 803], [1, 1, 0, 1, 1, 1, 1]),
        ([0, 2, 2.5, 0, 0, 2.6, 3, 4], [2, 0.5, 0, 0, 2.6, 0.4, 1]),
    ],
    ids=["a dip", "a long dip", "zeros", "a spike", "set back for good", "begun again"],
)
def test_a_meters_wrong_readings_are_not_taken_for_energy(save, totals, used):
    log = read_power_log(save("time,energy_kwh", *(f"{at(60 * n)},{kwh}" for n, kwh in enumerate(totals))))
    assert kwh_by(log, 60, len(used)) == pytest.approx(used)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.integers(1, 3), min_size=20, max_size=40), st.sets(st.integers(1, 18), max_size=3), st.floats(0, 0.99)
)
def test_no_dip_changes_a_meters_total(save, used, dips, share):
    totals = 5000.0 + np.cumsum([0, *used])
    totals[list(dips)] = 5000 * share
    log = read_power_log(save("time,kWh", *(f"{at(60 * n)},{kwh:.2f}" for n, kwh in enumerate(totals))))
    assert kwh_by(log, 60, 40).sum() == pytest.approx(sum(used))


@pytest.mark.parametrize("heading", ["HourUTC", "TIMEUTC", "utcTime", "start_gmt"])
@pytest.mark.parametrize("zone", [None, "Europe/Copenhagen"])
def test_a_heading_may_run_utc_into_its_other_words(save, heading, zone):
    path = save(f"HourDK;{heading};EUR/MWh", f"{at(60)};{at(0)};40,0", f"{at(120)};{at(60)};50,0")
    assert hourly(read_tariff(path, Hints(timezone=zone))) == (at(0), [0.04, 0.05])


@pytest.mark.parametrize("zone", [None, "Australia/Melbourne"])
def test_aemos_times_end_their_periods_and_keep_utc_plus_10_in_summer(save, zone):
    rows = [f"VIC1,{at(605 + 5 * n, '%Y/%m/%d %T')},4000,{30 if n < 3 else 90},TRADE" for n in range(6)]
    tariff = read_tariff(save("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", *rows), Hints(timezone=zone))
    assert (tariff.start_s, list(tariff.per_kwh)) == (MIDNIGHT.timestamp(), [0.03, 0.09])
    assert (tariff.interpretation.layout, tariff.interpretation.zone) == ("an export of AEMO", "UTC+10")


@pytest.mark.parametrize("last", ["2025-02-24 00:00", "2025-02-23 24:00", "2025-02-23 00:00"])
def test_rows_from_a_quarter_past_midnight_to_midnight_end_their_periods(save, last):
    path = save("time,kWh", *(f"{at(15 * n)},{0.75 * (n < 3)}" for n in range(1, 96)), f"{last},0")
    assert kwh_by(read_power_log(path), 15, 3) == pytest.approx([0.75, 0.75, 0])
    assert kwh_by(read_power_log(path, Hints(times="start")), 15, 3) == pytest.approx([0, 0.75, 0.75])


def test_hourly_prices_from_one_to_midnight_may_be_a_market_day_on_finlands_clocks(save):
    path = save("time,EUR/MWh", *(f"{at(60 * n)},{n}" for n in range(1, 25)))
    tariff = read_tariff(path, Hints(timezone="UTC"))
    assert (hourly(tariff)[0], "--times end" in tariff.notes[0]) == (at(60), True)
    assert hourly(read_tariff(path, Hints(timezone="UTC", times="end")))[0] == at(0)


@pytest.mark.parametrize("counts", [(0, 3, 5), (0, 3, 40), (0, 40, 5), (5, 5, 5)])
@pytest.mark.parametrize("heading", ["time,Wh", "time,W", "end,Wh"])
def test_a_logger_may_thin_out_its_older_rows(save, counts, heading):
    lengths = np.repeat([60, 10, 1], counts)
    times = np.cumsum(lengths) - (0 if "end" in heading else lengths)
    rows = [
        f"{at(int(m))},{40 * length if 'Wh' in heading else 2400}" for m, length in zip(times, lengths, strict=True)
    ]
    log = read_power_log(save(heading, *rows))
    assert (list(log.lengths_s / 60), list(log.power_w)) == (list(lengths), [2400] * len(lengths))


@pytest.mark.parametrize(
    ("day", "ends"), [("03/09/2025", [1, 2, *range(4, 25)]), ("11/02/2025", [1, 2, 2, *range(3, 25)])], ids=["23", "25"]
)
def test_an_hour_that_ends_at_a_clock_change_may_bear_the_time_from_before_it(save, day, ends):
    rows = [f"{day},{end:02d}:00,HB_NORTH,{n}" for n, end in enumerate(ends)]
    tariff = read_tariff(save("Delivery Date,Hour Ending,Settlement Point,Settlement Point Price", *rows))
    assert hourly(tariff)[1] == pytest.approx(np.arange(len(ends)) / 1000)


def test_entsoe_marks_only_the_times_around_a_clock_change_and_lists_a_second_auction(save):
    edges = ["00:00:00", "01:00:00", "02:00:00 (CEST)", "02:00:00 (CET)", "03:00:00", "04:00:00"]
    rows = [
        f"26/10/2025 {edges[n]} - 26/10/2025 {edges[n + 1]},BZN|DE-LU,Sequence {sequence},{10 * (n + 1) * sequence},,"
        for n in range(5)
        for sequence in (2, 1)
    ]
    header = (
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price (EUR/MWh)"
    )
    assert hourly(read_tariff(save(header, *rows))) == ("2025-10-25 22:00", [0.01, 0.02, 0.03, 0.04, 0.05])
    with pytest.raises(UserError, match=r"line 3: .*an offset that Europe/Oslo does not have"):
        read_tariff(save("time,EUR/MWh", f"{at(0)},1", f"{at(60)}Z,2"), Hints(timezone="Europe/Oslo"))


@pytest.mark.parametrize(
    "titles",
    [
        ["Analyser log", "Set-up:,Device,Serial No.", "XY100,S/N 0001,Ver.1.0", "Ch1,,1p2w", ""],
        ["Name,A CUSTOMER,", "Commodity,Electric,", "Meter Number,1001,", "Start Date,02/23/2025,", ",,"],
    ],
)
def test_no_row_of_a_title_block_is_taken_for_the_header(save, titles):
    log = read_power_log(save(*titles, "Taken,Ch1 Vrms,Ch1 Watts", *(f"{at(n)},230.1,3000" for n in range(9))))
    assert list(log.power_w) == [3000] * 9


@pytest.mark.parametrize("by_area", [False, True])
def test_rows_of_several_areas_are_named_and_one_is_chosen(save, by_area):
    rows = [f"{at(60 * n)};DK{area};{75 * area};{10 * area + n % 7}" for n in range(250) for area in (1, 2)]
    path = save("HourUTC;PriceArea;SpotPriceDKK;SpotPriceEUR", *sorted(rows, key=lambda row: by_area and "DK2" in row))
    with pytest.raises(UserError, match=r"'DK1', 'DK2'\. Name one with --rows"):
        read_tariff(path, Hints(column="EUR"))
    assert hourly(read_tariff(path, Hints(column="SpotPriceEUR", rows="dk2")))[1][:2] == [0.02, 0.021]
    with pytest.raises(UserError, match="'DK2' fits none of 'DK1'"):
        read_tariff(save("HourUTC;PriceArea;SpotPriceDKK;SpotPriceEUR", *rows[::2]), Hints(column="EUR", rows="DK2"))


@pytest.mark.parametrize("registers", [["Import"], ["Import", "Export"]])
def test_of_a_meters_registers_the_import_is_read_in_the_unit_that_it_names(save, registers):
    rows = [
        f"1000,77,{kw if register == 'Import' else 0.2},Active {register} Interval (kW),{at(minutes, '%d-%m-%Y %H:%M')}"
        for minutes, kw in [(90, 0), (60, 3), (30, 2)]
        for register in registers
    ]
    log = read_power_log(save("MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time", *rows))
    assert kwh_by(log, 30, 3) == pytest.approx([1, 1.5, 0])


def test_two_legs_are_added_up_though_one_clamp_is_reversed(save):
    path = save("time,Heater L1 (W),Heater L2 (W)", *(f"{at(n)},{w},{-w}" for n, w in enumerate([0, 2250, 2250, 0])))
    with pytest.raises(UserError, match=r"--column, or add two up"):
        read_power_log(path)
    assert list(read_power_log(path, Hints(column="L1 + L2")).power_w) == [0, 4500, 4500, 0]


def test_two_of_shellys_phases_are_added_up_by_their_letters(save):
    headings = [f"{kind} energy Wh ({phase})" for phase in "ABC" for kind in ("Active", "Returned")]
    path = save(",".join(["Date/time UTC", *headings]), *(f"{at(n)},20,1,30,1,70,1" for n in range(4)))
    assert list(read_power_log(path, Hints(column="(A)+(B)")).power_w) == [3000] * 4


def test_two_sensors_that_write_at_different_times_are_added_up(save):
    changes = {"a": [(0, 0), (10, 2000), (40, 0), (61, 0)], "b": [(0, 0), (11, 1000), (41, 0), (61, 0)]}
    rows = [f"sensor.{leg}_power,{w},{at(m)}Z" for leg, each in changes.items() for m, w in each]
    log = read_power_log(save("entity_id,state,last_changed", *rows), Hints(column="a_power+b_power"))
    assert max(read_power_log(save("entity_id,state,last_changed", *rows), Hints(column="a")).power_w) == 2000
    assert list(log.power_w) == [0, 2000, 3000, 1000, 0]


def test_a_day_and_a_night_register_are_joined(save):
    rows = [
        f"{at(15 * n)};{name} {'Nacht' if n < 4 else 'Dag'};0,5;kWh"
        for n in range(8)
        for name in ("Afname", "Injectie")
    ]
    log = read_power_log(save("Van;Register;Volume;Eenheid", *rows), Hints(rows="Afname Dag+Afname Nacht"))
    assert kwh_by(log, 60, 2) == pytest.approx([2, 2])


def test_home_assistants_dashboard_has_a_column_for_each_hour_of_a_year(save):
    hours = [at(60 * n, "%FT%T.000Z") for n in range(8760)]
    grid, boiler = ["1.23456"] * 8760, ["0", "1.5", "3", *["0"] * 8757]
    rows = [["entity_id,type,unit", *hours], ["sensor.grid,grid,kWh", *grid], ["sensor.boiler,device,kWh", *boiler]]
    log = read_power_log(save(*map(",".join, rows)))
    assert (len(log.power_w), list(kwh_by(log, 60, 4))) == (8760, [0, 1.5, 3, 0])


@pytest.mark.parametrize(
    "heading",
    [
        lambda n: f"{at(30 * n, '%H:%M')}-{at(30 * n + 30, '%H:%M')}",
        lambda n: at(30 * n, "%H:%M"),
        lambda n: at(30 * n + 30, "%H:%M"),
        lambda n: f"P{n + 1}",
    ],
    ids=["ranges", "starts", "ends", "numbers"],
)
def test_a_row_for_each_day(save, heading):
    day = ";".join("1,5" if n in (12, 13) else "0" for n in range(48))
    path = save(f"Giorno;{';'.join(map(heading, range(48)))};Total", f"23/02/2025;{day};3", f"24/02/2025;{day};3")
    assert kwh_by(read_power_log(path, Hints(unit="kWh")), 60, 48) == pytest.approx(([0] * 6 + [3] + [0] * 17) * 2)


@pytest.mark.parametrize(("day", "hours"), [("23/02/2025", 24), ("30/03/2025", 23), ("26/10/2025", 25)])
@pytest.mark.parametrize("across", [True, False])
def test_numbered_hours_count_on_through_a_clock_change(save, day, hours, across):
    numbers = [str(n + 1) for n in range(hours)]
    lines = [f"Report;;;{day};", "", f";{';'.join(numbers)};", f"Precio (EUR/MWh);{';'.join(numbers)};"]
    lines = lines if across else ["Fecha;Periodo;EUR/MWh", *(f"{day};{n};{n}" for n in numbers)]
    tariff = read_tariff(save(*lines), Hints(timezone="Europe/Madrid"))
    assert tariff.start_s == datetime.strptime(day, "%d/%m/%Y").replace(tzinfo=ZoneInfo("Europe/Madrid")).timestamp()
    assert hourly(tariff)[1] == pytest.approx(np.arange(1, hours + 1) / 1000)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        (["Prices in EUR/MWh;;", ";Hours;SE3"], "23-02-2025;0{n}\xa0-\xa00{end};4{n},0"),
        (["Dato/klokkeslett;NO1"], "2025-02-23 Kl. 0{n}-0{end};0,04{n}0"),
        (["Zeit;EUR/MWh"], "23.02.2025 0{n}:00-0{end}:00;4{n}"),
        (["Delivery Start (CET);EUR/MWh"], "23.02.2025 0{n}:00 Uhr;4{n}"),
        ([], "2025-02-23T0{n}:00:00+01:00,0{n}:00,C,London,0.04{n}"),
        (["time,EUR/MWh"], "Sun Feb 23 0{n}:00:00 2025,4{n}"),
        (["time,EUR/MWh"], "Sun Feb 23 0{n}:00:00 CET 2025,4{n}"),
        (["Datum (MEZ),Day Ahead Auktion (DE-LU)", ',"Preis (EUR/MWh, EUR/tCO2)"'], "2025-02-23T0{n}:00+01:00,4{n}"),
        (["Day Ahead Auktion,Datum", "Preis (EUR/MWh),"], "4{n},2025-02-23 0{n}:00"),
        (["MTU,EUR/MWh"], "23/02/2025 0{n}:00 – 23/02/2025 0{end}:00,4{n}"),
        (["// saved by hand"], '{{"time": "{utc:%FT%TZ}", "unit": "ct/kWh", "price": 4.{n}}}'),
        (["time,EUR/MWh", "2025-02-23 01:00,"], "2025-02-23 0{n}:00,4{n}"),
        (["Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)"], "02/22/2025 {ny}:00,WEST,61752,4{n},1"),
        (["Delivery Date,Hour Ending,Settlement Point,Settlement Point Price"], "02/22/2025,{ny}:00,HB_NORTH,4{n}"),
        (["datetime_beginning_utc,congestion_price_da,total_lmp_da"], "{utc:%m/%d/%Y %I:%M:%S %p},1,4{n}"),
        ([], '{{"start": "{utc:%FT%TZ}", "price": {{"EUR/MWh": 4{n}}}}}'),
    ],
)
def test_the_same_three_prices_in_many_layouts(save, head, row):
    rows = [row.format(n=n, end=n + 1, ny=18 + n, utc=MIDNIGHT + timedelta(hours=n - 1)) for n in range(3)]
    tariff = read_tariff(
        save(*head, *rows, encoding="utf-8" if "–" in row else "cp1252"), Hints(timezone="Europe/Oslo")
    )
    assert hourly(tariff) == (at(-60), [0.04, 0.041, 0.042])


@pytest.mark.parametrize("source", feed_replies.WRITERS)
def test_a_saved_reply_of_any_feed_is_a_file_of_prices(save, source):
    start_s = int(MIDNIGHT.timestamp())
    periods = [(start_s + 3600 * n, start_s + 3600 * (n + 1), price) for n, price in enumerate([0.08, -0.01, 0.06])]
    assert hourly(read_tariff(save(feed_replies.WRITERS[source](periods)))) == (at(0), [0.08, -0.01, 0.06])


def test_any_json_list_of_records_is_a_table(save):
    prices = [{"price": 80.125 + n, "from": at(60 * n) + "Z", "to": at(60 * n + 60) + "Z"} for n in range(2)]
    path = save(json.dumps([{"deliveryArea": area, "unit": "EUR/MWh", "prices": prices} for area in ["SE3"]]))
    assert hourly(read_tariff(path)) == (at(0), [0.080125, 0.081125])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"prices": [{"price": 70.25', "begins as JSON, but is not valid"),
        ('{"status": "ok"}', "is JSON, but"),
        ('{"data": []}', "no prices in it"),
        ("<html><body>Log in</body></html>", "XML or a web page"),
        (feed_replies.entsoe_refusal("Unknown domain"), "ENTSO-E, but it reports an error: Unknown domain"),
    ],
)
def test_a_document_that_holds_no_prices_is_named_for_what_it_is(save, text, words):
    with pytest.raises(UserError, match=words):
        read_tariff(save(text))


def test_a_frequency_may_be_a_deviation_from_what_its_heading_names(save):
    rows = ["11:00:00,-20.5", "11:00:01,0"]
    assert read_signal(save("time,f50 (mHz)", *rows), "frequency").values == pytest.approx([49.9795, 50])
    assert read_signal(save("time,f60", *rows), "frequency", Hints(unit="mHz")).values == pytest.approx([59.9795, 60])
