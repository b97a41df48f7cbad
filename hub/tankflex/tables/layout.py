"""Finds the header of a table of readings against time, and tells its times from its numbers."""

import itertools
import re
from dataclasses import dataclass, replace
from pathlib import Path

from tankflex.errors import UserError
from tankflex.tables import numerals
from tankflex.tables.across import unfolded
from tankflex.tables.headers import Header, find_header, holds_data
from tankflex.tables.hints import Hints
from tankflex.tables.time_columns import is_stamp, time_places
from tankflex.tables.units import plain_name

_SOURCES = ("entityid", "statisticid", "entity", "sensor", "channel", "series")
_UNIX_TIME = re.compile(r"1\d{9}(\d{3}|\.\d+)?")


@dataclass(frozen=True)
class Layout:
    header: Header
    times: dict[str, int]
    figures: list[int]
    """The other columns that hold numbers, or nothing yet."""


def find_layout(path: Path, hints: Hints, expected: str) -> Layout:
    layout = find_header(path, hints, timed_layout)
    if layout is None:
        raise UserError(f"{path} has no header row over a column of times and a column of numbers. Give {expected}.")
    return layout


def timed_layout(row: Header) -> Layout | None:
    """Accept a header over times and numbers, a header of times, or the first row of a table that has no header."""
    header = unfolded(row) or _made_up_header(row) or (row if _is_words(row.cells) else None)
    times = time_places(header) if header else None
    if header is None or times is None or _is_title(header, times["time"]):
        return None
    others = [place for place, cell in enumerate(header.cells) if cell and place not in times.values()]
    figures = [place for place in others if header.mostly(place, numerals.is_figure) or not header.sample(place)]
    if header.sheet.unfolded:
        figures = [len(header.cells) - 1]
    elif source_place(header) is not None and (state := header.place_of("state")) is not None:
        figures = [state]  # the first sensor may be a switch, whose states are words
    return Layout(header, times, figures) if figures else None


def source_place(header: Header) -> int | None:
    """Find the column that names each row's sensor, as in Home Assistant's history."""
    return next((place for place, cell in enumerate(header.cells) if plain_name(cell) in _SOURCES), None)


def _is_words(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and 2 * sum(map(holds_data, filled)) < len(filled)


def _is_title(header: Header, time_place: int) -> bool:
    """Tell a row of a title block by another row of words between it and the first time."""

    def lacks_time(cells: list[str]) -> bool:
        cell = cells[time_place] if time_place < len(cells) else ""
        return not is_stamp(cell) and not numerals.is_figure(cell)

    between = itertools.takewhile(lacks_time, header.first_rows)
    return any(_is_words(cells) and not any(map(is_stamp, cells)) for cells in between)


def _made_up_header(row: Header) -> Header | None:
    """If this row is the first of a table, and already data, give the table headings of our own."""
    if any(sum(map(bool, cells)) > 1 for line, cells in row.sheet.head if line < row.line):
        return None
    above = replace(row, line=row.line - 1)
    if len(row.cells) == 2 and all(map(holds_data, row.cells)):
        return replace(above, cells=["time", "value"])
    times = [at for at, cell in enumerate(row.cells) if is_stamp(cell) or _UNIX_TIME.fullmatch(cell)]
    if not times or not any(map(numerals.is_figure, row.cells)):
        return None
    if not all(is_stamp(cell) or _UNIX_TIME.fullmatch(cell) for cell in above.sample(times[0])[:10]):
        return None
    return replace(above, cells=["time" if at == times[0] else f"column {at + 1}" for at in range(len(row.cells))])
