"""Readings against time: a flow, the litres in each step, or a meter's running total."""

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.tables import Table
from tankflex.tables.layout import Layout, source_place
from tankflex.tables.meters import RESET, meter_readings
from tankflex.tables.readings import Wanted, read_readings, rows_with_times
from tankflex.tables.series import Series, in_order
from tankflex.tables.times import DAY_S
from tankflex.tables.units import KINDS, Unit, split_unit, words
from tankflex_sim.profiles.event_list import USUAL_L_PER_MIN
from tankflex_sim.profiles.profile import (
    MOST_L_PER_MIN,
    DrawProfile,
    Draws,
    assemble,
    clock_times_s,
    grouped,
    home_place,
)

_FLOW = Wanted(["flow"], {"flow", "flowrate", "durchfluss"}, [{"hot", "dhw"}])
_WATER = Wanted(["flow", "volume"], {*_FLOW.words, "volume", "draw", "draws", "water", "dhw", "value"}, _FLOW.best)
_FIXTURES = frozenset(
    [
        "shower",
        "showers",
        "bath",
        "baths",
        "sink",
        "sinks",
        "basin",
        "tap",
        "taps",
        "kitchen",
        "cw",
        "dw",
        "dishwasher",
        "washer",
    ]
)
_METER = frozenset({"total", "cumulative", "meter", "reading", "counter"})
_LONGEST_STEP_S = 3600


def flow_places(layout: Layout) -> list[int]:
    """Flows go before volumes, as a logger often writes both."""
    header = layout.header
    figures = [place for place in layout.figures if place != home_place(header)]
    for wanted in (_FLOW, _WATER):
        if places := [place for place in figures if wanted.fits(header.headings[place])]:
            return places
    figures = [place for place in figures if not split_unit(header.headings[place], KINDS)[1]]
    return figures if header.hints.unit or len(figures) == 1 or source_place(header) is not None else []


def read_flows(layout: Layout) -> DrawProfile:
    """Several columns of water are several homes, unless they are named after fixtures."""
    header = layout.header
    if source_place(header) is not None:
        table = read_readings(layout, _WATER)
        names = (
            {"value": table.columns["source"][0]} if "source" in table.columns else {"value": table.heading("value")}
        )
    else:
        places = {str(place): place for place in flow_places(layout)}
        if len(places) > 1 and not header.hints.column:
            places = _without_cold(layout, places)
        home = {} if (place := home_place(header)) is None else {"home": place}
        table = rows_with_times(header.read(layout.times | places | home, texts=["home"]))
        names = {name: header.cells[place] for name, place in places.items()}
        if len(set(names.values())) < len(names) or (home and len(names) > 1 and not _are_fixtures(names)):
            raise header.error(f"{header.listed(list(places.values()))} could each be the hot water. Keep one of them.")
    units = {name: table.known_unit(name, "flow", "volume") for name in names}
    values = np.array([_readings(table, name, unit) for name, unit in units.items()]).T
    homes = {}
    for home_name, rows in grouped(table, "home").items():
        series = in_order(table.select(rows) if "home" in table.columns else table, values[rows])
        each = {names[name]: _draws(series, at, name, units[name]) for at, name in enumerate(names)}
        if _are_fixtures(names) and not header.hints.column:
            table.note("The columns are named after fixtures, so they are added up as one home's draws.")
            parts = [(draws.starts_s, draws.lengths_s, draws.litres) for draws in each.values()]
            homes[home_name] = Draws(*map(np.concatenate, zip(*parts, strict=True)))
        else:
            homes |= {home_name: next(iter(each.values()))} if "home" in table.columns else each
    if len(names) > 1 and len(homes) > 1 and "home" not in table.columns:
        table.note(f"Each of the {len(names)} columns of water is read as a home. --column chooses one.")
    return assemble(table, "time-and-flow", ", ".join(dict.fromkeys(unit.name for unit in units.values())), homes)


def _without_cold(layout: Layout, places: dict[str, int]) -> dict[str, int]:
    named = {name: set(words(layout.header.cells[place])) for name, place in places.items()}
    if any(each & {"cold", "mixed", "total", "sum"} for each in named.values()):
        hot = {name: places[name] for name, each in named.items() if each & {"hot", "dhw"}}
        if len(hot) != 1:
            listed = layout.header.listed(list(places.values()))
            raise layout.header.error(f"the hot water could be {listed}. Name one with --column.")
        return hot
    return places


def _are_fixtures(names: dict[str, str]) -> bool:
    return len(names) > 1 and all(_FIXTURES & set(words(heading)) for heading in names.values())


def _readings(table: Table, name: str, unit: Unit) -> Floats:
    values = table.bounded(name, unit, (0, MOST_L_PER_MIN if unit.kind == "flow" else 1e9), gaps=True)
    if missing := int(np.isnan(values).sum()):
        table.note(f"Missing values of {table.heading(name)}, which count as no draw: {missing:,}.")
    return values


def _draws(series: Series, at: int, name: str, unit: Unit) -> Draws:
    table, values = series.table, series.values[:, at]
    starts_s = clock_times_s(table, series.times, series.rows, series.times_s)
    step_s = table.hints.step_s or series.step_s()
    if step_s and step_s > _LONGEST_STEP_S and not table.hints.step_s:
        step_s = None
    if unit.kind == "volume" and (meter := _meter(series, at, name)):
        table.note(f"{table.heading(name)} keeps rising, so it is read as a meter's running total.")
        times_s, totals = meter
        litres = np.where(totals[1:] < RESET * totals[:-1], totals[1:], np.maximum(np.diff(totals), 0))
        between_s = np.diff(times_s)
        lengths_s = between_s if step_s else np.minimum(between_s, litres / USUAL_L_PER_MIN * 60)
        rows = np.maximum(np.searchsorted(series.times_s, times_s[:-1], "right") - 1, 0)
        starts_s = (starts_s - series.times_s)[rows] + times_s[1:] - lengths_s
    else:
        values = np.nan_to_num(values)
        lengths_s = _lengths_s(series, values, unit, step_s)
        litres = values * lengths_s / 60 if unit.kind == "flow" else values
        if series.marks_ends:
            starts_s = np.maximum(starts_s - lengths_s, 0)
        elif len(litres) > 1 and not litres[-1] and not starts_s[-1] % DAY_S:  # a last row that only closes the day
            starts_s, lengths_s, litres = starts_s[:-1], lengths_s[:-1], litres[:-1]
    if (litres > MOST_L_PER_MIN * np.maximum(lengths_s / 60, 1)).any() or lengths_s.max(
        initial=0, where=litres > 0
    ) > DAY_S:
        problem = f"has a draw of over {MOST_L_PER_MIN} L/min, or of over a day"
        raise UserError(f"{table.path}: {table.heading(name)} {problem}. Check its unit, and for missing rows.")
    midnight_s = starts_s.min() // DAY_S * DAY_S if series.times.dated else 0
    return Draws(starts_s - midnight_s, lengths_s, litres)


def _meter(series: Series, at: int, name: str) -> tuple[Floats, Floats] | None:
    """Return the times and totals of a meter. A few litres that happen to rise are no meter, unless so named."""
    known = ~np.isnan(series.values[:, at])
    times_s, values = series.times_s[known], series.values[known, at]
    steps = np.diff(values)
    named = bool(_METER & set(words(series.table.heading(name))))
    if not len(steps) or not (named or (len(steps) > 20 and (steps > 0).sum() > 2)):
        return None
    return meter_readings(series.table, times_s, values) if steps.any() else (times_s, values)


def _lengths_s(series: Series, values: Floats, unit: Unit, step_s: float | None) -> Floats:
    table = series.table
    # A log that ends each draw with a zero was written on change, even if its draws happen to be evenly spaced.
    on_change = unit.kind == "flow" and not table.hints.step_s and not values[-1]
    if step_s and not (on_change and not ((values[:-1] == 0) & (values[1:] == 0)).any()):
        if gaps := int((np.diff(series.times_s) >= 1.5 * step_s).sum()):
            table.note(f"Each row lasts {step_s:g} s. Gaps between rows, which count as no draw: {gaps:,}.")
        return series.periods_s(np.full(len(values), step_s))[1]
    if unit.kind == "volume":
        table.note(f"The rows are not evenly spaced, so each is read as one draw, at {USUAL_L_PER_MIN} L/min.")
        return values / USUAL_L_PER_MIN * 60
    if not on_change:
        raise UserError(
            f"{table.path} does not say how long each flow lasts: its rows are not evenly spaced, and the last is not "
            "0. End each draw with a row of 0, add a column duration_min, or give --step."
        )
    table.note("Each flow is read as lasting until the next row.")
    return np.diff(series.times_s, append=series.times_s[-1])
