"""Unfolds a table whose times run across its columns into one with a row for each time."""

import itertools
import re
from collections.abc import Generator, Sequence
from dataclasses import replace

from tankflex.tables import clocks
from tankflex.tables.headers import Header
from tankflex.tables.numerals import is_figure
from tankflex.tables.sheets import HEAD_ROWS, MAX_COLUMNS, PADDING, Row
from tankflex.tables.time_columns import PERIOD_S, is_stamp

_FEWEST_TIMES = 3
_MOST_OTHER_COLUMNS = 12  # before the times, as names and units; and after them, as totals
_NUMBERED = re.compile(r"[^\W\d]*\s?(\d{1,3})(?:Q([1-4]))?h?")  # 7, H7, Hour 7, or H7Q2 for its second quarter


def unfolded(header: Header) -> Header | None:
    """Return a header over the same readings with one in each row, or None if time does not run across."""
    found = _stamped_columns(header.cells) or _numbered_columns(header.cells)
    if found is None:
        return None
    heading, times = found
    first = min(times)
    rows = [row for row in header.first_rows[:20] if any(row[first:])]
    if not any(is_figure(cell) for row in rows[:5] for cell in row[first : max(times) + 1]):
        return None
    if len(header.cells) >= MAX_COLUMNS:
        raise header.error(f"it has more columns than the limit of {MAX_COLUMNS - 1:,}. Export a shorter time.")
    names = [header.cells[place] or ("date" if header.mostly(place, is_stamp) else "series") for place in range(first)]
    lacks_date = not _is_date(times[first]) and not any(header.mostly(place, _is_date) for place in range(first))
    title_date = _date_in_titles(header) if lacks_date else []

    def long_rows() -> Generator[Row, None, None]:
        for line, row in header.data_rows(lambda note: None):
            cells = [(time, row[place]) for place, time in times.items() if place < len(row)]
            while cells and not cells[-1][1].strip(PADDING):  # as on a day of 23 hours
                cells.pop()
            if any(is_figure(value.strip(PADDING)) for _, value in cells):
                for time, value in cells:
                    yield line, [*row[:first], *title_date, time, value]

    titles = [row for row in header.sheet.head if row[0] < header.line]
    head = [(line, [cell.strip(PADDING) for cell in row]) for line, row in itertools.islice(long_rows(), HEAD_ROWS)]
    sheet = replace(header.sheet, head=titles + head, rows=long_rows, unfolded=True)
    return replace(header, sheet=sheet, cells=[*names, *["date"] * len(title_date), heading, "value"])


def _stamped_columns(cells: Sequence[str]) -> tuple[str, dict[int, str]] | None:
    """Find headings that are dates, clock times or both. Return what they are, and each by its place."""
    first = next((at for at, cell in enumerate(cells[: _MOST_OTHER_COLUMNS + 1]) if is_stamp(cell)), len(cells))
    times = dict(enumerate(itertools.takewhile(is_stamp, cells[first:]), first))
    if len(times) < _FEWEST_TIMES or sum(map(bool, cells[first + len(times) :])) > _MOST_OTHER_COLUMNS:
        return None
    return "time" if clocks.split_stamp(cells[first])[1] else "date", times


def _numbered_columns(cells: Sequence[str]) -> tuple[str, dict[int, str]] | None:
    """Find headings that count the periods of a day from 0 or from 1. Return each number, from 1, by its place."""
    numbers = [_period_number(cell) for cell in cells[: max(PERIOD_S) + _MOST_OTHER_COLUMNS]]
    for first, start in enumerate(numbers[: _MOST_OTHER_COLUMNS + 1]):
        if start in (0, 1):
            count = next((n for n, each in enumerate(numbers[first:]) if each != start + n), len(numbers) - first)
            if count in PERIOD_S:
                return "period", {first + n: str(n + 1) for n in range(count)}
    return None


def _period_number(cell: str) -> int | None:
    found = _NUMBERED.fullmatch(cell[:20])
    if found is None:
        return None
    return 4 * (int(found[1]) - 1) + int(found[2]) if found[2] else int(found[1])


def _is_date(cell: str) -> bool:
    return clocks.day_of(clocks.split_stamp(cell)[0]) != (None, None)


def _date_in_titles(header: Header) -> list[str]:
    """Return the date that the titles give, if they give just one."""
    dates = {cell for cell in header.titles if clocks.day_of(cell) != (None, None)}
    return list(dates) if len(dates) == 1 else []
