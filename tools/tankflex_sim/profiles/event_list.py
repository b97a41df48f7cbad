"""A row for each draw: the US DOE's test patterns, the EU's tapping profiles, California's days, or a user's own."""

import numpy as np

from tankflex.model.arrays import Floats
from tankflex.model.tank import INLET_C, WH_PER_L_K
from tankflex.tables import Table, plain_name
from tankflex.tables.clocks import clock_s
from tankflex.tables.layout import Layout
from tankflex.tables.readings import Wanted, rows_with_times
from tankflex.tables.times import DAY_S, read_times
from tankflex.tables.units import words
from tankflex_sim.profiles.profile import (
    MOST_L_PER_MIN,
    TANK_C,
    WASH_SHARE,
    DrawProfile,
    Draws,
    assemble,
    clock_times_s,
    grouped,
    home_place,
)

USUAL_L_PER_MIN = 8  # a shower's flow, for draws that state only their volume
# California's flows are mixed water at the fixture, and these are its own hot shares.
CALIFORNIA_HOT_SHARE = {"fauc": 0.5, "shwr": WASH_SHARE, "bath": WASH_SHARE, "cwsh": 2.03 * 0.22, "dwsh": 1.0}

_COLUMNS = {
    "flow": Wanted(["flow"], {"flow", "flowrate"}),
    "volume": Wanted(["volume"], {"volume", "vol"}),
    "energy": Wanted(["energy"], {"energy", "qtap"}),
    "duration": Wanted([], {"duration", "length", "dauer"}),
}
_RANGES = {"flow": (0, MOST_L_PER_MIN), "volume": (0, 5_000), "energy": (0, 200_000), "duration": (0, DAY_S)}


def event_places(layout: Layout) -> dict[str, int] | None:
    """None for a table that could be readings at steps of time."""
    header, places = layout.header, dict[str, int]()
    for place, heading in enumerate(header.headings):
        if "duration" in words(heading) and place != layout.times["time"]:
            places.setdefault("duration", place)
        elif place in layout.figures and (name := next((n for n, c in _COLUMNS.items() if c.fits(heading)), None)):
            places.setdefault(name, place)
    begins = "start" in words(header.headings[layout.times["time"]])
    timed = "duration" in places or "end" in layout.times
    if "flow" in places and ("volume" in places or "energy" in places) and not (begins or timed):
        # A logger's flow and total have rows in which nothing flows.
        return None if any(not cell.strip("0.,") for cell in header.sample(places["flow"])) else places
    return (
        places
        if ("flow" in places and (timed or len(places) > 1)) or ("volume" in places and (begins or timed))
        else None
    )


def read_events(layout: Layout, places: dict[str, int]) -> DrawProfile:
    header = layout.header
    labels = {"home": home_place(header), "day": header.place_of("day_id"), "use": header.place_of("end_use")}
    labelled = {name: place for name, place in labels.items() if place is not None}
    table = rows_with_times(header.read(layout.times | places | labelled, texts=["home"]))
    times = read_times(table)
    starts_s = clock_times_s(table, times, np.arange(len(table.lines)), times.instants_s(table))
    litres, lengths_s, units = _sizes(table, times.written_s)
    if "day" in table.columns:
        table.refuse(starts_s > DAY_S, "time", ". With a day_id, it must be within the day.")
        starts_s = starts_s % DAY_S
        for day, rows in enumerate(grouped(table, "day").values()):
            starts_s[rows] += day * DAY_S
    elif not times.dated:
        starts_s = np.where(starts_s == DAY_S, DAY_S - 1, starts_s) if starts_s.max() == DAY_S else starts_s
    kind, hot_share = _kind(table), np.ones(len(litres))
    if kind == "california":
        hot_share = np.array([CALIFORNIA_HOT_SHARE.get(plain_name(use), np.nan) for use in table.columns["use"]])
        table.refuse(np.isnan(hot_share), "use", f". Write one of {', '.join(CALIFORNIA_HOT_SHARE).upper()}.")
        table.note(f"The flows are mixed water at the fixture. Each end use's hot share is for a tank at {TANK_C} °C.")
    if kind == "doe":
        table.note("The times count from the start of the test, which is put at midnight.")
    if repeats := len(table.lines) - len(set(zip(*table.columns.values(), strict=True))):
        table.note(f"Rows that repeat another, and are each kept as a draw: {repeats:,}.")
    homes = {}
    for name, rows in grouped(table, "home").items():
        midnight_s = starts_s[rows].min() // DAY_S * DAY_S if times.dated else 0
        homes[name] = Draws(starts_s[rows] - midnight_s, lengths_s[rows], litres[rows], hot_share[rows])
    return assemble(table, kind, units, homes)


def _kind(table: Table) -> str:
    if "day" in table.columns and any(plain_name(use) in CALIFORNIA_HOT_SHARE for use in table.columns.get("use", [])):
        return "california"
    if "energy" in table.columns and "volume" not in table.columns:
        return "eu-tapping"
    patterns = {plain_name(name) for name in set(table.columns.get("home", ["?"]))}
    return "doe" if patterns <= {"verysmall", "low", "medium", "high"} else "events"


def _sizes(table: Table, written_s: Floats) -> tuple[Floats, Floats, str]:
    """Each draw's litres and seconds, and the units that they came from."""
    given, units = {}, []
    for name in (name for name in _COLUMNS if name in table.columns):
        if name == "duration" and table.columns[name][0].count(":") == 2:
            given[name] = np.array([clock_s(cell) for cell in table.columns[name]], dtype=float)
            table.refuse(~(given[name] <= DAY_S), name, ". Write it as 0:05:30, up to a day.")
            continue
        unit = table.known_unit(name, "time" if name == "duration" else name)
        given[name] = table.bounded(name, unit, _RANGES[name])
        units.append(f"{name} in {unit.name}")
    if "end" in table.columns and "duration" not in given:
        ends = read_times(table, "end")
        given["duration"] = (ends.written_s - written_s) % DAY_S
    if "volume" in given:
        litres = given["volume"]
    elif "energy" in given:
        litres = given["energy"] / (WH_PER_L_K * (TANK_C - INLET_C))
        heat = f"{given['energy'].sum() / 1000:,.3f} kWh in all"
        table.note(
            f"The draws are given as heat, {heat}. The litres are for water heated from {INLET_C:g} to {TANK_C} °C."
        )
    else:
        litres = given["flow"] * given["duration"] / 60
    if "duration" in given:
        return litres, given["duration"], ", ".join(units)
    if "flow" not in given:
        table.note(f"The draws have no flow or duration, so each runs at {USUAL_L_PER_MIN} L/min.")
    flow = given.get("flow", np.full(len(litres), USUAL_L_PER_MIN))
    table.refuse(litres > flow * 1440, "flow", ", so this draw would never end. Check it.")
    return litres, litres / np.maximum(flow, 1e-12) * 60, ", ".join(units)
