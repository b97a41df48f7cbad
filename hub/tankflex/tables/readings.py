"""Chooses the readings that are meant: one column of several, and the rows of one sensor, area or register."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tankflex.errors import UserError
from tankflex.tables import clocks, numerals
from tankflex.tables.headers import Header, holds_data, listed
from tankflex.tables.layout import Layout, source_place
from tankflex.tables.table import Table
from tankflex.tables.units import bracketed_unit, plain_name, split_unit, words

_NOT_READINGS = frozenset(
    {"min", "max", "returned", "ret", "reactive", "apparent", "export", "exported", "factor", "pf", "id", "index", "no"}
    | {"einspeisung", "injectie", "injection", "teruglevering", "mprn", "serial", "number", "ean", "ptid"}
)
_UNIT_COLUMNS = ("unit", "units", "unitofmeasurement", "uom", "einheit", "eenheid", "enhet", "unite", "unité")
_NUMBERED_SERIES = frozenset({"id", "node", "ptid", "sequence", "register", "channel", "phase", "serial", "mprn"})
_MOST_LABEL_COLUMNS = 8
_FEW_REPEATS = 0.1  # of the rows. A clock change repeats fewer times than this, and a second series more.


@dataclass(frozen=True)
class Wanted:
    """How to know a column: by a unit of these kinds or by one of `words`. Sets of `best` words break ties, in turn."""

    kinds: Collection[str]
    words: Collection[str]
    best: Sequence[Collection[str]] = ()
    advice: str = ""
    """Added to the message that asks the user to choose."""

    def fits(self, heading: str) -> bool:
        rest, unit = split_unit(heading, self.kinds)
        run_together = any(len(word) > 7 and word in plain_name(heading) for word in self.words)
        return bool(unit or run_together or set(rest) & set(self.words)) and not set(rest) & _NOT_READINGS

    def likeliest(self, names: Sequence[str]) -> list[int]:
        best = [at for at, name in enumerate(names) if self.fits(name)]
        best = best or [at for at, name in enumerate(names) if not _NOT_READINGS & set(words(name))]
        best = best or list(range(len(names)))
        for telling in self.best:
            best = [at for at in best if set(words(names[at])) & set(telling)] or best
        return best


def read_readings(layout: Layout, wanted: Wanted, more: Mapping[str, int] = {}) -> Table:
    """Read the times, and as "value" the readings that are wanted. `more` names further columns to read."""
    header, hints = layout.header, layout.header.hints
    labels = _label_places(layout, more.values())
    column, rows = hints.column, hints.rows
    source = source_place(header)
    if column and not rows and _means_rows(layout, labels, column):
        column, rows = None, column
    value, note = _pick_column(layout, wanted, column)
    places = {**layout.times, **more, "value": value}
    if (unit := _unit_place(header, labels)) is not None:
        places["unit"] = unit
    if source is not None and source != value:
        places["source"] = source
    texts = [name for name, place in more.items() if not header.mostly(place, numerals.is_figure)]
    table = rows_with_times(header.read(places, texts))
    if labels and ((rows and "source" not in places) or _has_many_repeats(table)):
        del table  # to keep memory down, as the file is read again
        table = rows_with_times(header.read(places | {f"label {place}": place for place in labels}, texts))
    if note:
        table.note(note)
    table = _one_series(table, wanted, rows, "--column" if rows == hints.column and rows else "--rows")
    if len(layout.figures) > 1:  # a logger of several quantities, which does not write on each one's change
        table.columns.pop("source", None)
    if units := {bracketed_unit(cell) or cell for cell in set(table.columns.get("unit", []))} - {""}:
        if len({words(each) for each in units}) > 1:
            raise header.error(f"its rows are in the units {listed(sorted(units))}. Keep those of one unit.")
        if f"({(name := min(units))})" not in table.headings["value"]:
            table.headings["value"] += f" ({name})"
    return table


def matches(names: Sequence[str], asked: str) -> list[int]:
    """Find the names that an option may mean: the same ones, or else those that contain it."""
    plain, wanted = [plain_name(name) for name in names], plain_name(asked)
    return (
        [at for at, name in enumerate(names) if name == asked]
        or [at for at, name in enumerate(plain) if name == wanted]
        or [at for at, name in enumerate(names) if asked.casefold() in name.casefold()]
        or [at for at, name in enumerate(plain) if wanted in name]
    )


def choose(names: Sequence[str], asked: str, where: Path, option: str = "--column") -> int:
    found = matches(names, asked)
    if len(found) != 1:
        raise UserError(
            f"{where}: {option} {asked!r} fits {len(found) or 'none'} of {listed(names)}. Give one in full."
        )
    return found[0]


def rows_with_times(table: Table) -> Table:
    """Drop the notes that people write in and under a table: rows of words alone, and a last sum with no time."""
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


def _pick_column(layout: Layout, wanted: Wanted, asked: str | None) -> tuple[int, str]:
    """Return the place of the readings, and a note if there was a choice."""
    header, places = layout.header, layout.figures
    names = [header.headings[place] for place in places]
    if asked:
        exact = [place for place in places if plain_name(header.cells[place]) == plain_name(asked)]
        fitting = exact or [places[at] for at in matches(names, asked) if wanted.fits(names[at])]
        return fitting[0] if len(fitting) == 1 else places[choose(names, asked, header.sheet.path)], ""
    best = [places[at] for at in wanted.likeliest(names)]
    best = [place for place in best if header.product.unit_of(header.cells[place])] or best
    best = [place for place in best if header.sample(place)] or best
    if len(best) > 1:
        names = [header.headings[place] for place in best]
        raise header.error(f"the readings could be {listed(names)}. Name one with --column{wanted.advice}.")
    note = f"Of {len(places)} columns, {header.headings[best[0]][:60]!r} is read. --column chooses another."
    return best[0], note if len(places) > 1 else ""


def _label_places(layout: Layout, taken: Iterable[int]) -> list[int]:
    """Find the columns that could name a row's series: those of words first, and then those of ids."""
    header = layout.header
    free = set(range(len(header.cells))) - {*layout.times.values(), *taken}
    filled = [place for place in sorted(free) if header.cells[place] and header.sample(place)]
    texts = [place for place in filled if place not in layout.figures and not header.mostly(place, _has_clock)]
    ids = [place for place in filled if place in layout.figures and _NUMBERED_SERIES & set(words(header.cells[place]))]
    return (texts + ids * (len(layout.figures) > 1))[:_MOST_LABEL_COLUMNS]


def _has_clock(cell: str) -> bool:
    return bool(clocks.split_stamp(cell)[1])


def _means_rows(layout: Layout, labels: list[int], column: str) -> bool:
    """Tell whether --column names a sensor or an area, and not a column."""
    header, only_one = layout.header, len(layout.figures) == 1
    if only_one and source_place(header) is not None:
        return True
    if not labels or matches([header.headings[place] for place in layout.figures], column):
        return False
    return only_one or any(matches(header.sample(place), column) for place in labels)


def _unit_place(header: Header, labels: list[int]) -> int | None:
    """Find a column of units, or else one of texts such as "Import (kWh)"."""
    named = (place for place, cell in enumerate(header.cells) if plain_name(cell) in _UNIT_COLUMNS)
    return next(named, next((place for place in labels if header.mostly(place, bracketed_unit)), None))


def _repeats(table: Table, labels: Iterable[str]) -> int:
    """Count the rows that have the time and the labels of another."""
    names = [name for name in table.columns if name not in ("value", "unit", "volts") and not name.startswith("label")]
    keys = zip(*(table.columns[name] for name in (*names, *labels)), strict=True)
    hashes = np.sort(np.fromiter(map(hash, keys), np.int64, len(table.lines)))
    return int((hashes[1:] == hashes[:-1]).sum())


def _has_many_repeats(table: Table) -> bool:
    day, clock, _ = clocks.split_stamp(table.columns["time"][0])
    clock_alone = bool(clock) and not day and "date" not in table.columns  # it comes round again each day
    return not clock_alone and _repeats(table, []) > _FEW_REPEATS * len(table.lines)


def _telling_labels(table: Table, asked: str | None) -> list[str]:
    """Find the fewest columns that tell the series apart."""
    labels = [name for name in table.columns if name.startswith("label")]
    telling: list[str] = []
    if labels and _has_many_repeats(table):
        left = _repeats(table, [])
        while left > _FEW_REPEATS * len(table.lines):
            counts = {name: _repeats(table, [*telling, name]) for name in labels}
            best = min(counts, key=counts.__getitem__)
            if counts[best] == left:
                telling = []
                break
            telling, left = [*telling, best], counts[best]
    if "source" in table.columns:
        return ["source", *telling]
    if asked and not telling:
        return [name for name in labels if matches(list(set(table.columns[name])), asked)][:1] or labels[:1]
    return telling


def _one_series(table: Table, wanted: Wanted, asked: str | None, option: str) -> Table:
    """Keep the rows of one series, and put its name into the readings' heading."""
    telling = _telling_labels(table, asked)
    if not telling:
        if asked:
            raise UserError(f"{table.path} has no column that names its rows. Leave out {option}.")
        return table
    cells = [table.columns[name] for name in telling]
    of_row = cells[0] if len(cells) == 1 else [" ".join(each) for each in zip(*cells, strict=True)]
    spellings: dict[str, str] = {}  # case and spaces do not tell two series apart
    usual = {name: spellings.setdefault(" ".join(name.casefold().split()), name) for name in dict.fromkeys(of_row)}
    of_row = [usual[name] for name in of_row]
    units = dict(zip(of_row, table.columns.get("unit", of_row), strict=True))
    names = list(units)
    if asked:
        name = names[choose(names, asked, table.path, option)]
    else:
        best = matches(names, table.product.rows) if table.product.rows else []
        best = best or wanted.likeliest([f"{name} {unit}" for name, unit in units.items()])
        if len(best) > 1:
            problem = f"its rows are of {listed([names[at] for at in best])}"
            raise UserError(f"{table.path}: {problem}. Name one with --rows{wanted.advice}.")
        name = names[best[0]]
        if len(names) > 1:
            table.note(f"Of {len(names)} series, {name[:60]!r} is read. --rows chooses another.")
    table = replace(table, columns={key: each for key, each in table.columns.items() if not key.startswith("label")})
    if len(names) > 1:
        table = table.select([row for row, each in enumerate(of_row) if each == name])
    table.headings["value"] = re.sub(r" (state|value)$", "", f"{name} {table.headings['value']}")
    return table
