"""Habits are kept by slot: the 24 local hours of a weekday, then the 24 of a weekend day.

Time here is `local_h`, the hours on the local wall clock since a Monday's midnight.
"""

from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from tankflex.model.arrays import Amount, Floats, Ints

SLOTS = 48
_WEEK_H = 168
_EPOCH_AFTER_MONDAY_H = 72

_SLOT_OF_HOUR = np.arange(_WEEK_H) % 24 + 24 * (np.arange(_WEEK_H) >= 5 * 24)
_IN_SLOT = np.eye(SLOTS)[_SLOT_OF_HOUR]
_HOURS_BEFORE = np.cumsum(_IN_SLOT, axis=0) - _IN_SLOT
_HOURS_A_WEEK = _IN_SLOT.sum(axis=0)


def zone_named(timezone: str) -> ZoneInfo:
    try:
        return ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"timezone is {timezone!r}, but must be an IANA name such as 'Europe/Berlin'") from None


def local_hours(unix_s: float, zone: tzinfo) -> float:
    offset = datetime.fromtimestamp(unix_s, zone).utcoffset()
    return (unix_s + (offset.total_seconds() if offset else 0)) / 3600 + _EPOCH_AFTER_MONDAY_H


def slot_at(local_h: float) -> int:
    return int(_SLOT_OF_HOUR[int(local_h // 1) % _WEEK_H])


def slots_at(local_h: Floats) -> Ints:
    return np.asarray(_SLOT_OF_HOUR[(local_h // 1).astype(np.int64) % _WEEK_H])


def hours_in_slots(start_h: Amount, end_h: Amount) -> Floats:
    """How long each interval spends in each slot. The slots are a new last axis."""
    return np.asarray(np.maximum(_hours_until(end_h) - _hours_until(start_h), 0))


def _hours_until(local_h: Amount) -> Floats:
    whole_h, part_h = np.divmod(local_h, 1)
    weeks, hour = np.divmod(np.asarray(whole_h, dtype=np.int64), _WEEK_H)
    hours = np.multiply.outer(weeks, _HOURS_A_WEEK) + _HOURS_BEFORE[hour]
    return np.asarray(hours + np.expand_dims(part_h, -1) * _IN_SLOT[hour])
