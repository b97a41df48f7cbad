"""Reads the fields of a reply, and trusts none of them. Each function raises FormatError for what it cannot use."""

import json
import math
from datetime import UTC, datetime
from typing import TypeVar

from tankflex.feeds.source import FormatError

T = TypeVar("T")

_EARLIEST_S, _LATEST_S = 631_152_000, 7_258_118_400  # the years 1990 and 2200
_LARGEST = 1e15  # above any time in milliseconds


def load_json(text: str) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise FormatError("it is not JSON") from None


def optional(record: object, name: str, kind: type[T]) -> T | None:
    """The field, or None if it is null or absent."""
    if not isinstance(record, dict):
        raise FormatError(f"it has no object that could hold {name}")
    value = record.get(name)
    if value is not None and not isinstance(value, kind):
        raise FormatError(f"its {name} is of the wrong type")
    return value


def required(record: object, name: str, kind: type[T]) -> T:
    value = optional(record, name, kind)
    if value is None:
        raise FormatError(f"it lacks {name}")
    return value


def number(value: object) -> float:
    """From a number, or from text that holds one."""
    try:
        found = float(value) if isinstance(value, int | float | str) and not isinstance(value, bool) else math.nan
    except (ValueError, OverflowError):
        found = math.nan
    if not abs(found) < _LARGEST:
        raise FormatError("it has a price or a time that is no number")
    return found


def unix_time_s(value: object, ticks_per_s: int = 1) -> float:
    at_s = number(value) / ticks_per_s
    if not _EARLIEST_S <= at_s < _LATEST_S:
        raise FormatError("it has a time outside the years 1990 to 2199")
    return at_s


def iso_time_s(text: str) -> float:
    try:
        at = datetime.fromisoformat(text.strip())
    except ValueError:
        raise FormatError("it has a time that is not ISO 8601") from None
    if at.tzinfo is None:
        raise FormatError("it has a time with no offset from UTC")
    return unix_time_s(at.timestamp())


def utc(at_s: float) -> datetime:
    return datetime.fromtimestamp(at_s, UTC)
