"""A column of readings against time: which column is meant, in order, and each time once."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Floats, Ints
from tankflex.tables import numerals
from tankflex.tables.headers import Header, find_header, holds_data, listed
from tankflex.tables.hints import Hints
from tankflex.tables.table import Table
from tankflex.tables.time_columns import ENDS, time_places
from tankflex.tables.times import Times, read_times
from tankflex.tables.units import plain_name, split_unit, words

_REGULAR_SHARE = 0.8  # of steps that are the usual one; a logger that writes on change has far fewer
_JITTER = 0.25
_NOT_READINGS = frozenset(
    ["min", "max", "returned", "ret", "reactive", "apparent", "export", "exported", "factor", "pf", "id", "index", "no"]
)
_UNIT_COLUMNS = ("unit", "units", "unitofmeasurement", "uom", "einheit")
_SOURCES = ("entityid", "statisticid", "entity", "sensor", "channel")


@dataclass(frozen=True)
class Wanted:
    """How to know a column: by a unit of these kinds or by one of `words`. Sets of `best` words break ties, in turn."""

    kinds: Collection[str]
    words: Collection[str]
    best: Sequence[Collection[str]] = ()

    def fits(self, heading: str) -> bool:
        rest, unit = split_unit(heading, self.kinds)
        run_together = any(len(word) > 7 and word in plain_name(heading) for word in self.words)
        return bool(unit or run_together or set(rest) & set(self.words)) and not set(rest) & _NOT_READINGS


@dataclass(frozen=True)
class Layout:
    header: Header
    times: dict[str, int]
    figures: list[int]
    """The other columns that hold numbers, or nothing yet."""


def timed_layout(header: Header) -> Layout | None:
    """Accepts a header over times and numbers, or the first row of a table of two such columns that has none."""
    filled = [cell for cell in header.cells if cell]
    if (
        header.line == header.sheet.head[0][0]
        and len(filled) == 2 == len(header.cells)
        and all(map(holds_data, filled))
    ):
        header = replace(header, line=0, cells=["time", "value"])
    elif len(filled) < 2 or 2 * sum(map(holds_data, filled)) >= len(filled) or _is_above_header(header):
        return None
    times = time_places(header)
    if times is None:
        return None
    others = [place for place, cell in enumerate(header.cells) if cell and place not in times.values()]
    figures = [place for place in others if header.mostly(place, numerals.is_figure) or not header.sample(place)]
    if source_place(header) is not None and (state := header.place_of("state")) is not None:
        figures = [state]  # the first sensor may be a switch, whose states are words
    return Layout(header, times, figures) if figures else None


def _is_above_header(header: Header) -> bool:
    """A title or a row of group names has another row of words below it, which is not one of units."""
    below = header.first_rows[0] if header.first_rows else []
    return sum(map(bool, below)) > 1 and not any(re.search(r"\d:\d", cell) or holds_data(cell) for cell in below)


def find_layout(path: Path, hints: Hints, expected: str) -> Layout:
    layout = find_header(path, hints, timed_layout)
    if layout is None:
        raise UserError(f"{path} has no header row over a column of times and a column of numbers. Give {expected}.")
    return layout


def choose(names: Sequence[str], asked: str, where: Path) -> int:
    """The name that --column means: the same one, or else the only one that contains it."""
    plain = [plain_name(name) for name in names]
    found = [at for at, name in enumerate(plain) if name == plain_name(asked)]
    found = found or [at for at, name in enumerate(plain) if plain_name(asked) in name]
    if len(found) != 1:
        raise UserError(
            f"{where}: --column {asked!r} fits {len(found) or 'none'} of {listed(names)}. Give one in full."
        )
    return found[0]


def source_place(header: Header) -> int | None:
    """The column that names each row's sensor, as in Home Assistant's history."""
    return next((place for place, cell in enumerate(header.cells) if plain_name(cell) in _SOURCES), None)


def read_readings(layout: Layout, wanted: Wanted, more: Mapping[str, int] = {}) -> Table:
    """The times, and as "value" the readings that are wanted: one column, or one sensor's rows in a table of many.

    `more` names further columns to read.
    """
    header = layout.header
    source = source_place(header)
    texts = [name for name, place in more.items() if not header.mostly(place, numerals.is_figure)]
    if unit_places := [place for place, cell in enumerate(header.cells) if plain_name(cell) in _UNIT_COLUMNS]:
        more = {**more, "unit": unit_places[0]}
    if source is None or len(layout.figures) > 1:
        at, note = _pick([header.headings[place] for place in layout.figures], wanted, header)
        table = rows_with_times(header.read({**layout.times, **more, "value": layout.figures[at]}, texts))
    else:
        value = layout.figures[0]
        table = rows_with_times(header.read({**layout.times, **more, "value": value, "source": source}, texts))
        sources = list(dict.fromkeys(table.columns["source"]))
        at, note = _pick(sources, wanted, header)
        table = table.select([row for row, name in enumerate(table.columns["source"]) if name == sources[at]])
        table.headings["value"] = f"{sources[at]} {header.headings[value]}".removesuffix(" state")
    if note:
        table.note(note)
    if units := set(table.columns.get("unit", [])) - {""}:
        if len(units) > 1:
            raise header.error(f"its rows are in the units {listed(sorted(units))}. Keep those of one unit.")
        table.headings["value"] += f" ({units.pop()})"
    return table


def _pick(names: list[str], wanted: Wanted, header: Header) -> tuple[int, str]:
    if header.hints.column:
        return choose(names, header.hints.column, header.sheet.path), ""
    best = [at for at, name in enumerate(names) if wanted.fits(name)] or list(range(len(names)))
    for telling in wanted.best:
        best = [at for at in best if set(words(names[at])) & set(telling)] or best
    if len(best) > 1:
        raise header.error(f"the readings could be {listed([names[at] for at in best])}. Name one with --column.")
    others = f"Of {len(names)} series, {names[best[0]][:60]!r} is read. --column chooses another."
    return best[0], others if len(names) > 1 else ""


def rows_with_times(table: Table) -> Table:
    """Without the notes that people write in and under a table: rows of words alone, and a last sum with no time."""
    times = table.columns["time"]
    others = [cells for name, cells in table.columns.items() if name not in ("time", "date", "end")]
    odd = [row for row, time in enumerate(times) if not time[:1].isdigit()]
    notes = {row for row in odd if not any(holds_data(cells[row]) for cells in others) and ":" not in times[row][-9:-1]}
    if odd and odd[-1] == len(times) - 1 and not times[-1]:
        table.note("The last row has no time, so it is taken for a total and left out.")
        notes.add(odd[-1])
    if notes:
        table = table.select([row for row in range(len(times)) if row not in notes])
    if not table.lines:
        raise UserError(f"{table.path} has a header but no rows of data. Export it again.")
    return table


@dataclass(frozen=True)
class Series:
    table: Table
    times: Times
    rows: Ints
    """The table's rows, in the order of time."""
    times_s: Floats
    values: Floats
    """The first axis runs over time."""

    def step_s(self) -> float | None:
        """The time between readings, if nearly all keep to it."""
        steps = np.diff(self.times_s)
        if not len(steps):
            return None
        usual = float(np.sort(steps)[(len(steps) - 1) // 2])
        return usual if (abs(steps - usual) <= _JITTER * usual).mean() >= _REGULAR_SHARE else None

    def spans_s(self, step_s: float) -> Floats:
        """How long each reading lasts: until the next, or one step where rows are missing."""
        steps = np.diff(self.times_s, append=np.inf)
        return np.where(steps < 1.5 * step_s, steps, step_s)

    @property
    def marks_ends(self) -> bool:
        """Whether each time is the end of the period that its reading covers."""
        return bool(ENDS & set(words(self.table.heading("time"))))


def in_order(table: Table, values: Floats) -> Series:
    """Sorted, with repeated rows left out. Two different readings at one time are refused."""
    times = read_times(table, wraps=True)
    flat = values.reshape(len(values), -1)
    instants_s = times.instants_s(table, needed=np.asarray(~np.isnan(flat).all(axis=1)))
    rows = np.argsort(instants_s, kind="stable")[: np.count_nonzero(~np.isnan(instants_s))]
    if (np.diff(rows) < 0).any():
        table.note("The rows are not in the order of time, so they were sorted.")
    before, after = flat[rows[:-1]], flat[rows[1:]]
    again = np.diff(instants_s[rows]) == 0
    for at in np.flatnonzero(again & ~((before == after) | (np.isnan(before) & np.isnan(after))).all(axis=1))[:1]:
        row, cure = int(rows[at + 1]), "Remove one, or export the times with their dates and seconds."
        if times.dated and not times.is_absolute:
            cure = f"If the clocks went back here, give --timezone. If not: {cure.lower()}"
        when = table.columns["time"][row][:40]
        raise table.error(row, f"{when} is on line {table.lines[rows[at]]} too, with another value. {cure}")
    if again.any():
        table.note(f"Repeated rows left out: {again.sum():,}.")
        rows = rows[np.concatenate([[True], ~again])]
    if not len(rows) or np.isnan(flat).all():
        raise UserError(f"{table.path} has no readings: every value is missing. Export it again.")
    return Series(table, times, rows, instants_s[rows], values[rows])


def spread(starts_s: Floats, ends_s: Floats, amounts: Floats, step_s: float, steps: int) -> Floats:
    """How much of amounts that each run evenly from a start to an end falls in each step from time 0."""
    first, last = np.minimum(starts_s / step_s, steps), np.minimum(ends_s / step_s, steps)
    first_at, last_at = first.astype(np.intp), last.astype(np.intp)
    inside = first_at == last_at
    rate = np.where(inside, 0, amounts / np.maximum((ends_s - starts_s) / step_s, 1e-12))

    def summed(at: Ints, weights: Floats) -> Floats:
        return np.bincount(at, weights, steps + 2)[:steps].astype(float)

    edges = summed(first_at, np.where(inside, amounts, rate * (first_at + 1 - first)))
    whole = np.cumsum(summed(first_at + 1, rate) - summed(last_at, rate))
    # Counting what runs keeps rounding errors out of the steps in which nothing does.
    running = np.cumsum(summed(first_at + 1, (rate != 0) * 1.0) - summed(last_at, (rate != 0) * 1.0))
    return edges + np.where(running > 0, whole, 0) + summed(last_at, rate * (last - last_at))
