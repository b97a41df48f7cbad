from pathlib import Path

import numpy as np
import pytest

from tankflex.errors import UserError
from tankflex_sim.households.california import CaliforniaDays, read_california
from tankflex_sim.households.crest import CrestDays
from tankflex_sim.households.crest_tables import read_crest_tables
from tankflex_sim.households.events import no_draws, pour, remembered
from tankflex_sim.households.generated import generated_days
from tankflex_sim.households.habits import HabitDays

DATA = Path(__file__).parents[3] / "shared/data"
RESIDENTS = np.repeat([1, 2, 3, 4, 5], 1000)
# The CREST model's weekdays, for one to five residents.
CREST_MEAN_L, CREST_SD_L = [68, 124, 165, 200, 236], [51, 72, 82, 91, 106]


def shared(name):
    if not (DATA / name).is_dir():
        pytest.skip(f"needs ../shared/data/{name}")
    return DATA / name


def hourly_l(day_l):
    return day_l.reshape(24, 60, -1).sum(axis=(1, 2))


@pytest.mark.parametrize("source", ["generated", "crest"])
def test_days_have_the_crest_models_statistics(source):
    tables = read_crest_tables(shared("crest-parameters")) if source == "crest" else None
    days = CrestDays(tables, RESIDENTS, 3) if tables else generated_days(RESIDENTS, 3)
    weekday_l = days(0)
    by_size_l = weekday_l.sum(axis=0).reshape(5, -1)
    assert by_size_l.mean(axis=1) == pytest.approx(CREST_MEAN_L, rel=0.07)
    assert by_size_l.std(axis=1) == pytest.approx(CREST_SD_L, rel=0.12)
    assert hourly_l(weekday_l).argmax() == 7
    assert hourly_l(days(5)).argmax() in (8, 9)


@pytest.mark.parametrize("kind", [generated_days, HabitDays])
def test_a_seed_and_a_day_always_give_the_same_draws(kind):
    residents = RESIDENTS[::100]
    kept = remembered(kind(residents, 3))
    first = kept(4).copy()
    assert np.array_equal(first, kind(residents, 3)(4))
    assert np.array_equal(first, kept(4))
    assert not np.array_equal(first, kept(3))
    assert not np.array_equal(first, kind(residents, 4)(4))


def test_pouring_keeps_every_litre_and_wraps_at_midnight():
    day_l = no_draws(2)
    pour(day_l, np.array([0, 0, 1]), np.array([5, 6, 1439]), np.array([10.0, 1.0, 9.0]), 4.0)
    assert day_l[5:9, 0].tolist() == [4, 5, 2, 0]
    assert day_l[[1439, 0, 1], 1].tolist() == [4, 4, 1]


def test_homes_with_habits_repeat_themselves_and_generated_ones_do_not():
    def likeness(days):
        monday, tuesday = (days(day).reshape(24, 60, -1).sum(axis=1) for day in (0, 1))
        return np.corrcoef(*((day - day.mean(axis=1, keepdims=True)).ravel() for day in (monday, tuesday)))[0, 1]

    residents = np.full(1000, 3)
    assert likeness(HabitDays(residents, 3)) > 0.3
    assert abs(likeness(generated_days(residents, 3))) < 0.05


def test_homes_with_habits_lie_in_work_shifts_and_go_on_holiday():
    days = HabitDays(np.ones(3000, dtype=int), 3)
    monday_l, sunday_l, away = days(0), days(6), days.at_home(6) == 0
    assert hourly_l(sunday_l).argmax() > hourly_l(monday_l).argmax()
    assert away.mean() == pytest.approx(0.06, abs=0.015)
    assert sunday_l[:, away].sum() == 0
    assert 0.005 < np.mean(monday_l[13 * 60 : 17 * 60].sum(axis=0) > 30) < 0.05


def crest_sheets():
    """Made-up tables: everyone is always home and awake, and only the shower is ever used, from 06:00 to 07:00."""

    def states(size):
        return [f"{home}{awake}" for home in range(size + 1) for awake in range(size + 1)]

    sheets = {}
    for size in range(1, 6):
        chances = [int(state == f"{size}{size}") for state in states(size)]
        head = [["Ten minute period number", "State"], ["", "", *states(size)]]
        rows = [[period, state, *chances] for period in range(1, 145) for state in states(size)]
        sheets[f"tpm{size}_wd"], sheets[f"tpm{size}_we"] = head + rows, head + rows
    starts = [[state, *(int(state == f"{size}{size}") for size in range(1, 6))] for state in states(5)]
    sheets["Starting states"] = [["Number of residents in the house", 1, 2, 3, 4, 5], *starts] * 2
    sheets["24hr occupancy"] = [["Number of residents", *["Weekdays", "Weekends"] * 3]]
    sheets["24hr occupancy"] += [[size, 0, 0, 0, 0, 0.25, -0.1] for size in range(1, 6)]
    sheets["ActivityStats"] = [["Weekend flag", "Active occupants", "Activity"]] + [
        [weekend, active, name, *(chance * (period // 6 == 6) for period in range(144))]
        for weekend in (0, 1)
        for active in range(6)
        for name, chance in (("Act_Wash", 0.5), ("Act_Never", 0))
    ]
    sheets["AppliancesAndWaterFixtures"] = [
        ["Water fixture type", "Appliance", "Profile", "Flow volume", "Flow rate", "Has finished", "", "Account"],
        *(["", 1, name, 8.5, 50, 0, 0.04, ""] for name in ("Act_Never", "Act_Never", "ACT_WASH", "Act_Never")),
    ]
    return sheets


def save(folder, sheets, delimiter=",", encoding="utf-8"):
    for name, rows in sheets.items():
        text = "A title\n\n" + "\n".join(delimiter.join(map(str, ["", *row])) for row in rows)
        (folder / f"{name}.csv").write_text(text.replace(".", ",") if delimiter == ";" else text, encoding=encoding)
    return folder


@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8"), (";", "utf-16")])
def test_crest_tables_drive_the_draws_however_they_were_saved(tmp_path, delimiter, encoding):
    tables = read_crest_tables(save(tmp_path, crest_sheets(), delimiter, encoding))
    assert tables.occupancy[3, 0].never_empty_share == 0.25
    hours_l = hourly_l(CrestDays(tables, RESIDENTS[::2], 3)(0)) / 2500
    assert hours_l[6] == pytest.approx(60 * 0.5 * 0.04 * 8.5, rel=0.06)
    assert hours_l.sum() == pytest.approx(hours_l[6])


@pytest.mark.parametrize(
    ("sheet", "change", "message"),
    [
        ("tpm2_we", None, "has no file for tpm2_we"),
        ("tpm1_wd", lambda rows: rows[:-1], "no row for period 144 and state 11"),
        ("tpm1_wd", lambda rows: [*rows, rows[5]], "second row for period 1 and state 11"),
        (
            "tpm1_wd",
            lambda rows: [*rows[:2], [1, "00", 0, 0, 1, 1], *rows[3:]],
            "line 5: the probabilities add up to 2",
        ),
        ("Starting states", lambda rows: rows[:37], "must head two tables"),
        ("24hr occupancy", lambda rows: [["Something", "else"]], "no row has the heading"),
    ],
)
def test_a_damaged_crest_sheet_is_named(tmp_path, sheet, change, message):
    sheets = crest_sheets()
    rows = sheets.pop(sheet)
    with pytest.raises(UserError, match=message):
        read_crest_tables(save(tmp_path, sheets | ({sheet: change(rows)} if change else {})))


def california(folder, *rows):
    (folder / "draw_events.csv").write_text("\n".join(["day_id,end_use,start_hour,duration_min,flow_gpm", *rows]))
    return folder


def test_a_home_replays_the_hot_share_of_a_day_of_its_own_kind(tmp_path):
    folder = california(tmp_path, "1M,DWSH,7.5,2,1", "1S,FAUC,7.5,2,1", "4T,SHWR,20,10,2")
    days = CaliforniaDays(read_california(folder), np.array([1, 5]), 3)
    assert days(0).sum(axis=0) == pytest.approx([2 * 3.7854, 20 * 3.7854 * (40.556 - 10) / 40], rel=1e-4)
    assert days(5)[:, 0].sum() == pytest.approx(3.7854, rel=1e-4)
    assert np.flatnonzero(read_california(folder).hot_l[:, 0]).tolist() == [450, 451]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Monday,FAUC,7,1,1", "line 2: day_id"),
        ("1M,POOL,7,1,1", "line 2: end_use"),
        ("1M,FAUC,25,1,1", "line 2: start_hour is 25"),
        ("1M,FAUC,7,1,-1", "line 2: flow_gpm is -1"),
        ("1M,FAUC,7,soon,1", "line 2: duration_min"),
        ("", "draws|rows"),
    ],
)
def test_a_bad_california_row_is_named(tmp_path, row, message):
    with pytest.raises(UserError, match=message):
        read_california(california(tmp_path, row))


def test_the_real_california_days_are_all_read():
    days = read_california(shared("california-draw-days"))
    assert np.bincount(days.occupants).tolist() == [0, 8, 8, 8, 8, 8, 8]
    mixed_l = np.array([126, 203, 256, 309, 368, 431])
    hot_share = np.bincount(days.occupants, days.hot_l.sum(axis=0))[1:] / 8 / mixed_l
    assert np.all((hot_share > 0.5) & (hot_share < 0.77))
