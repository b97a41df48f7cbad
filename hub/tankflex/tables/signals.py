"""Grid signals: a regulation signal, a record of frequency, or the power of a load, a solar plant or a wind farm."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.tables import clocks
from tankflex.tables.headers import Header, find_header, holds_data
from tankflex.tables.hints import NO_HINTS, Hints
from tankflex.tables.interpretation import Interpretation
from tankflex.tables.layout import Layout, timed_layout
from tankflex.tables.numerals import is_figure
from tankflex.tables.readings import Wanted, read_readings, rows_with_times
from tankflex.tables.series import Series, in_order
from tankflex.tables.table import Table
from tankflex.tables.times import DAY_S, read_days, read_times
from tankflex.tables.units import unit_named

Kind = Literal["regulation", "frequency", "power"]

SIGNAL_COLUMNS = {
    "regulation": Wanted(["share"], {"regd", "rega", "reg", "regulation", "signal", "agc"}),
    "frequency": Wanted(["frequency"], {"f", "f50", "f60", "freq", "frequency", "frequenz"}),
    "power": Wanted(["power"], {"power", "load", "demand", "solar", "pv", "wind", "generation", "output"}),
}
_PLAIN_UNITS = {"regulation": "shares of the band", "frequency": "Hz"}
_MOST_DEVIATION_HZ = 5
_REGULATION = (-1.001, 1.001)
_FREQUENCY_HZ = (30, 70)
_DEAD_VOLTAGE = 0.5  # of the usual. A meter goes on reporting plausible frequencies of a dead line.


@dataclass(frozen=True)
class Signal:
    times_s: Floats
    """Rising from 0, not always evenly."""
    values: Floats
    """From -1 to 1, or in Hz, or in W. NaN is missing."""
    start_s: float | None
    """The Unix time of the first value, or None without dates. Times of no known zone count as UTC."""
    notes: list[str]
    interpretation: Interpretation | None = None


def read_signal(path: Path, kind: Kind, hints: Hints = NO_HINTS) -> Signal:
    matchers: list[Callable[[Header], Header | Layout | None]] = [day_columns, timed_layout]
    found = find_header(path, hints, *matchers)
    if found is None:
        raise UserError(
            f"{path} has no header row over a column of times and a column of numbers. Give a {kind} signal."
        )
    if isinstance(found, Header):
        table = _stack_days(found)
    else:
        volts = [place for place in found.figures if "voltage" in found.header.headings[place].lower()]
        table = read_readings(found, SIGNAL_COLUMNS[kind], {"volts": volts[0]} if volts and kind == "frequency" else {})
    series = in_order(table, _values(table, kind))
    if missing := int(np.isnan(series.values).sum()):
        table.note(f"Missing values: {missing:,} of {len(series.values):,}.")
    unit = table.unit("value", *SIGNAL_COLUMNS[kind].kinds)
    read_as = series.interpretation(unit.name if unit else _PLAIN_UNITS[kind], "the moment of its reading")
    return Signal(series.times_s - series.times_s[0], series.values, _start_s(series), table.notes, read_as)


def _start_s(series: Series) -> float | None:
    if series.times.dated and not series.times.is_absolute:
        series.table.note("The times name no zone, so they count as UTC. --timezone names one.")
    return float(series.times_s[0]) if series.times.dated else None


def _values(table: Table, kind: Kind) -> Floats:
    if kind == "power":
        return table.values("value", table.known_unit("value", "power"), gaps=True)
    if kind == "regulation":
        values = table.values("value", table.unit("value", "share"), _REGULATION, gaps=True)
        cure = ". A regulation signal runs from -1 to 1: divide it by its capacity, or give --unit % for per cent."
        table.refuse(abs(values) > _REGULATION[1], "value", cure)
        return np.clip(values, -1, 1)
    unit = table.unit("value", "frequency")
    values = table.values("value", unit or unit_named("Hz"), _FREQUENCY_HZ, gaps=True)
    nominal = re.search(r"(?<![\d.])[56]0(?![\d.])", table.heading("value"))
    if unit and nominal and not (abs(values) > _MOST_DEVIATION_HZ).any():
        table.note(f"{table.heading('value')} is read as the deviation from {nominal[0]} Hz.")
        values = values + float(nominal[0])
    dead = values == 0
    if "volts" in table.columns:
        volts = np.nan_to_num(table.values("volts", None, gaps=True), nan=np.inf)
        if (known := volts[np.isfinite(volts)]).size:
            dead |= volts < _DEAD_VOLTAGE * np.quantile(known, 0.9)
    if dead.any():
        table.note(f"The line is dead in {dead.sum():,} rows, so their frequencies count as missing.")
    cure = ". Give the frequency itself, near 50 or 60 Hz. Name a column of deviations f50 (mHz) or f60 (Hz)."
    table.refuse(~dead & ((values < _FREQUENCY_HZ[0]) | (values > _FREQUENCY_HZ[1])), "value", cure)
    return np.where(dead, np.nan, values)


def day_columns(header: Header) -> Header | None:
    """Accept PJM's layout, which has the time of day down the side and a column for each date."""
    place = _clock_place(header) if _day_places(header) else None
    return None if place is None or holds_data(header.cells[place]) else header


def _day_places(header: Header) -> list[int]:
    stamps = [clocks.split_stamp(cell) for cell in header.cells]
    days = [at for at, (day, clock, _) in enumerate(stamps) if any(clocks.day_of(day)) and not clocks.clock_s(clock)]
    figures = [at for at in days if header.mostly(at, is_figure) or not header.sample(at)]
    return days if days == figures and len(days) >= sum(map(bool, header.cells)) - 1 else []


def _clock_place(header: Header) -> int | None:
    places = range(len(header.cells))
    return next((place for place in places if header.mostly(place, lambda cell: clocks.split_stamp(cell)[1])), None)


def _stack_days(header: Header) -> Table:
    """The same readings with a time in each row. The 0:00 that ends a day gives way to the one that begins the next."""
    places = {str(place): place for place in _day_places(header)}
    wide = rows_with_times(header.read({"time": _clock_place(header) or 0, **places}))
    days = read_days(wide, "the header", [clocks.split_stamp(header.cells[place])[0] for place in places.values()])
    if None in days:
        raise header.error("the dates in the header are not all written in the same way. Write them as 2025-01-31.")
    seconds = read_times(wide, wraps=True).written_s
    lines: list[int] = []
    columns: dict[str, list[str]] = {"time": [], "value": []}
    for name, day in zip(places, days, strict=True):
        assert day is not None
        rows = np.flatnonzero((seconds < DAY_S) | (day + 1 not in days) | (seconds.min() > 0)).tolist()
        lines += [wide.lines[row] for row in rows]
        columns["time"] += np.round((day * DAY_S + seconds[rows]) * 1000).astype("datetime64[ms]").astype(str).tolist()
        columns["value"] += [wide.columns[name][row] for row in rows]
    return replace(wide, lines=lines, columns=columns, headings={"value": "the signal"})
