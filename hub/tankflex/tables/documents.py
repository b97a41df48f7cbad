"""JSON and XML files: a saved reply of a price feed, or any JSON list of records as rows."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from tankflex.errors import UserError
from tankflex.feeds import SOURCES, FeedError
from tankflex.feeds.source import FormatError, Query, Reply
from tankflex.text import open_text

MAX_DOCUMENT_BYTES = 50_000_000  # it is held whole, and takes about ten times that

_WRAPPING = re.compile(r"^(```|//).*", re.MULTILINE)  # as when it was copied from a page
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*(\{|\[|\]\s*$))')
_XML = re.compile(r"\s*(<\?xml|<!|<[A-Za-z][^>]*>\s*<[A-Za-z])")
_DEEPEST = 8
_MOST_FIELDS = 200
_MOST_CELLS = 20_000_000

Record = dict[str, str]


def document_kind(head: str) -> str | None:
    """Tell "JSON" or "XML" from the start of a text."""
    head = _WRAPPING.sub("", head)
    return "JSON" if _JSON.match(head) else "XML" if _XML.match(head) else None


def saved_reply(path: Path, zone: str = "") -> tuple[str, Reply] | None:
    """Parse the file as each feed would. Return the feed's title and its reply, or None if it is no feed's."""
    try:
        with open_text(path, 2**62) as file:
            if document_kind(file.read(1000)) is None:
                return None
    except UserError:
        return None  # it may be a workbook, and else the table reader says what is wrong
    text, empty = _text(path), False
    for source in SOURCES.values():
        try:
            reply = source.parse(text, Query(zone))
        except FormatError:
            continue
        except FeedError as error:
            problem = str(error)[:300].replace("the zone must be", "--rows must be")
            raise UserError(f"{path} is a reply from {source.title}, but {problem}.") from None
        if any(period.end_s > period.start_s for period in reply.periods):
            return source.title, reply
        empty = True
    if empty:
        raise UserError(f"{path} is a reply with no prices in it. Fetch it again, for a time that is published.")
    return None


def json_rows(path: Path) -> list[list[str]]:
    """Return a header and a row for each record of the file's longest list. A file may also hold a record a line."""
    text = _text(path)
    try:
        try:
            document = json.loads(text, parse_float=_unmistakable)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line, parse_float=_unmistakable) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} begins as JSON, but is not valid ({str(error)[:100]}). Export it again.") from None
    lists: dict[str, list[tuple[Record, Record]]] = defaultdict(list)
    for kind, own, inherited in _records(document, {}, 0):
        lists[kind].append((own, inherited))
    records = max(lists.values(), key=len, default=[])
    names_seen = list(dict.fromkeys(name for own, inherited in records for name in (*own, *inherited)))
    if not records or len(names_seen) > _MOST_FIELDS or len(records) * len(names_seen) > _MOST_CELLS:
        raise UserError(f"{path} is JSON, but no price feed's reply and no list of like records. Give a CSV file.")
    return [
        names_seen,
        *([own.get(name, inherited.get(name, "")) for name in names_seen] for own, inherited in records),
    ]


def _text(path: Path) -> str:
    with open_text(path, MAX_DOCUMENT_BYTES) as file:
        return _WRAPPING.sub("", file.read())


def _unmistakable(figure: str) -> str:
    return figure + "0" if figure[-4:-3] == "." and figure[-3:].isdigit() else figure  # 1.234 could be thousands


def _records(
    value: object, inherited: Record, depth: int, listed: bool = False
) -> Iterator[tuple[str, Record, Record]]:
    """Yield each object in a list: a key for its kind, its fields, and the unit or area of the objects round it."""
    if depth > _DEEPEST:
        return
    if isinstance(value, list):
        for item in value:
            yield from _records(item, inherited, depth + 1, listed=True)
    elif isinstance(value, dict):
        own = _fields(value)
        if listed and own:
            yield min(own), own, inherited
        passed_on = inherited | {name: text for name, text in own.items() if re.search(r"(?i)(unit|area)$", name)}
        for item in value.values():
            yield from _records(item, passed_on if len(passed_on) < _DEEPEST else inherited, depth + 1)


def _fields(record: dict[str, object]) -> Record:
    """Return the plain values of an object, and of the objects directly in it."""
    nested = {
        f"{name} {inner}": each
        for name, value in record.items()
        if isinstance(value, dict)
        for inner, each in value.items()
    }
    return {
        name: "" if value is None else str(value)
        for name, value in (record | nested).items()
        if not isinstance(value, dict | list)
    }
