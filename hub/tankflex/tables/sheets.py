"""Rows of text cells, from a delimited file or a workbook."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from tankflex.errors import UserError
from tankflex.tables.documents import document_kind, json_rows
from tankflex.tables.hints import NO_HINTS, Hints
from tankflex.tables.units import plain_name
from tankflex.text import UNREADABLE, open_text

MAX_TABLE_BYTES = 500_000_000
MAX_ROWS = 5_300_000  # ten years of minutes
MAX_COLUMNS = 16_384  # as in a spreadsheet
HEAD_ROWS = 200
_DELIMITERS = "\t;|,"  # on a tie the comma comes last, as it may be a decimal mark
SPACES = " \t\n\0\x1a\xa0\u200b\u202f\u3000\ufeff"
PADDING = SPACES + UNREADABLE

_HEAD_CHARACTERS = 262_144
_FEWEST_HEAD_LINES = 5
_BLOCK_CHARACTERS = 1 << 20
_LONGEST_LINE = 1_000_000

Row = tuple[int, list[str]]  # a line's number, and its cells


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a workbook's sheet, which has no delimiter, or a text split at one delimiter."""

    path: Path
    name: str
    delimiter: str
    head: list[Row]
    """The first rows that hold anything, with their cells trimmed."""
    rows: Callable[[], Generator[Row, None, None]]
    """Every row as it is, empty ones too."""
    unfolded: bool = False
    """Whether each row stands for one cell of a file that has its times across the columns."""


def sheets(path: Path, hints: Hints = NO_HINTS) -> list[Sheet]:
    """List the ways to see a file as rows, the likeliest first."""
    if _is_workbook(path):
        found = _workbook_sheets(path, hints.sheet)
        return found + [again for sheet in found for again in _split_again(sheet)]
    found = _text_sheets(path)
    return found + _split_again(found[0])


def _text_sheets(path: Path) -> list[Sheet]:
    with open_text(path, MAX_TABLE_BYTES) as file:
        head = file.read(_HEAD_CHARACTERS)
        if kind := document_kind(head[:1000]):
            return [_json_sheet(path, kind)]
        if head.count("\n") < _FEWEST_HEAD_LINES:  # very long lines, as with a column for each hour of a year
            head += file.read(_LONGEST_LINE)
        more = file.read(1)
        _check_length(path, itertools.chain([head + more], iter(partial(file.read, _BLOCK_CHARACTERS), "")))
    if not head.strip(PADDING):
        raise UserError(f"{path} is empty. Save or export it again.")
    if more:
        head = head.rpartition("\n")[0]
    each = [
        Sheet(path, "", mark, _text_head(head, mark), partial(_text_rows, path, mark)) for mark in _DELIMITERS + " "
    ]
    *marked, spaced = each
    by_spaces = _evenness(spaced) > 0.8 * len(spaced.head) > 2 * max(map(_evenness, marked))
    return sorted(marked, key=_evenness, reverse=True) + [spaced] * by_spaces


def _json_sheet(path: Path, kind: str) -> Sheet:
    if kind == "XML":
        raise UserError(f"{path} is XML or a web page. Of those, only ENTSO-E's prices are read. Give a CSV file.")
    table = json_rows(path)

    def rows() -> Generator[Row, None, None]:
        yield from enumerate(table)  # so that the first record is row 1

    return Sheet(path, "", "", _head(rows()), rows)


def _split_again(sheet: Sheet) -> list[Sheet]:
    """Split the lines that a spreadsheet has put into one cell each, because it expected another delimiter."""
    if _evenness(sheet):
        return []

    def split(rows: Callable[[], Iterable[Row]], delimiter: str) -> Generator[Row, None, None]:
        for line, cells in rows():
            text = " ".join("".join(cells).splitlines())[: csv.field_size_limit()]
            yield line, next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])

    each = [
        Sheet(sheet.path, sheet.name, mark, _head(split(lambda: sheet.head, mark)), partial(split, sheet.rows, mark))
        for mark in _DELIMITERS
    ]
    return sorted(filter(_evenness, each), key=_evenness, reverse=True)


def spreadsheet_text(text: str) -> str:
    """Escape users' text for a cell of a CSV file, so that a spreadsheet never runs it as a formula."""
    return f"'{text}" if text.lstrip(SPACES + "\r").startswith(tuple("=+-@＝＋－＠")) else text  # noqa: RUF001


def _too_long(path: Path) -> UserError:
    return UserError(f"{path} has more rows than the limit of {MAX_ROWS:,}. Split it, or export a shorter time.")


def _check_length(path: Path, blocks: Iterator[str]) -> None:
    lines = since_line_end = 0
    for block in blocks:
        lines += block.count("\n")
        since_line_end = len(block) - block.rfind("\n") + (0 if "\n" in block else since_line_end)
        if lines > MAX_ROWS:
            raise _too_long(path)
        if since_line_end > _LONGEST_LINE:
            raise UserError(f"{path} has a line of over {_LONGEST_LINE:,} characters, so it is no table. Give a CSV.")


def _evenness(sheet: Sheet) -> int:
    """How many of the first rows have the same number of cells, which must be more than one."""
    return max(Counter(len(cells) for _, cells in sheet.head if len(cells) > 1).values(), default=0)


def _head(rows: Iterator[Row]) -> list[Row]:
    trimmed = ((line, [cell.strip(SPACES) for cell in cells[:MAX_COLUMNS]]) for line, cells in rows)
    return list(itertools.islice((row for row in trimmed if any(row[1])), HEAD_ROWS))


def _text_head(head: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True)
    try:
        return _head((reader.line_num, cells) for cells in reader)
    except csv.Error:
        return []


def _text_rows(path: Path, delimiter: str) -> Generator[Row, None, None]:
    with open_text(path, MAX_TABLE_BYTES) as file:
        reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
        ended = 0
        try:
            for cells in reader:
                # A stray quote would swallow the rows below it without a word.
                if reader.line_num > ended + 1 and any(_holds_rows(cell, delimiter) for cell in cells):
                    raise csv.Error("a quote is never closed")
                ended = reader.line_num
                yield ended, cells
        except csv.Error as error:
            raise UserError(f"{path}, line {ended + 1}: {error}. Check its quotes, or save it as CSV again.") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    return bool(re.search(rf"\n[^\n]*{re.escape(delimiter)}[^\n]*\n\Z", cell[-1000:])) or cell.count("\n") > 20


def _is_workbook(path: Path) -> bool:
    try:
        if not path.is_file() or path.stat().st_size > MAX_TABLE_BYTES:
            return False
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                return False
            size = sum(member.file_size for member in archive.infolist())
    except (OSError, zipfile.BadZipFile, NotImplementedError, UnicodeError):
        return False
    if size > MAX_TABLE_BYTES:
        limit = f"the limit is {MAX_TABLE_BYTES / 1e6:,.0f} MB"
        raise UserError(f"{path} unpacks to {size / 1e6:,.0f} MB, and {limit}. Save the one sheet as CSV.")
    return True


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import openpyxl

    try:
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no data
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            yield book
    except UserError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip, XML and date parsers raise
        raise UserError(f"{path} is a damaged workbook ({error}). Open it and save it again, or as CSV.") from None


def _workbook_sheets(path: Path, wanted: str | None) -> list[Sheet]:
    with _workbook(path) as book:
        titles = [page.title for page in book.worksheets]
        chosen = [title for title in titles if wanted is None or plain_name(title) == plain_name(wanted)]
        if not chosen:
            raise UserError(f"{path} has no sheet {wanted!r}. Give --sheet one of: {', '.join(titles)}.")
        heads = [_head(itertools.islice(_page_rows(path, book[title]), 50 * HEAD_ROWS)) for title in chosen]
    return [
        Sheet(path, title, "", head, partial(_workbook_rows, path, title))
        for title, head in zip(chosen, heads, strict=True)
    ]


def _workbook_rows(path: Path, title: str) -> Generator[Row, None, None]:
    with _workbook(path) as book:
        yield from _page_rows(path, book[title])


def _page_rows(path: Path, page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs write wrong ones, which would cut the sheet short
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        if line > MAX_ROWS:
            raise _too_long(path)
        yield line, [_cell_text(value) for value in values]


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be read as thousands
    if isinstance(value, datetime) and value.year <= 1900:  # a time of day that has passed 24:00
        value -= datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
    return "" if value is None else str(value)
