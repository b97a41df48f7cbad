"""Reads a column of times as a whole: the order of day and month, zones, clock changes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Bools, Floats
from tankflex.tables import clocks, numerals
from tankflex.tables.hints import zone_named
from tankflex.tables.table import Table
from tankflex.tables.time_columns import ENDS, PERIOD_S, is_stamp
from tankflex.tables.units import words

DAY_S = 86_400
_QUARTER_S = 900  # clocks change only on quarter-hours
_SERIAL_1970 = 25_569  # spreadsheets count days from 30 December 1899
_SERIALS = (29_000, 73_000)  # 1979 to 2099
_UNIX_S = (3e8, 4.2e9)
# Markets write CET for the clocks of central Europe, in summer too.
_SEASONAL_ZONES = {"cet": "Europe/Brussels", "mez": "Europe/Brussels", "eet": "Europe/Helsinki", "wet": "Europe/Lisbon"}
_OFFSET_CURE = ". Give every time an offset from UTC, such as +01:00, or none of them."
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Times:
    written_s: Floats
    """As the file's clock shows them: seconds since 1970 if dated, or else since the first day's midnight."""
    dated: bool
    offset_s: Floats | None = None
    zone: tzinfo | None = None
    """The user's, or else the one that the heading names."""
    written_zone: tzinfo | None = None
    marked_offset_s: Floats | None = None
    """Where only some cells have an offset, as around a clock change. NaN for the others."""
    has_hour_24: bool = False

    @property
    def zone_text(self) -> str:
        if self.offset_s is not None:
            hours = np.unique(self.offset_s)[:4] / 3600
            return " and ".join(f"UTC{each:+g}" if each else "UTC" for each in hours)
        if self.written_zone is None:
            return "none, so the times are taken as written" if self.dated else "none, as the times have no dates"
        return re.sub(r"Etc/GMT([+-])", lambda sign: "UTC+" if sign[1] == "-" else "UTC-", str(self.written_zone))

    @property
    def is_absolute(self) -> bool:
        return self.dated and (self.offset_s is not None or self.written_zone is not None)

    def instants_s(self, table: Table, needed: Bools | None = None, ends: bool = False) -> Floats:
        """Unix times if `is_absolute`, or else as written. A row that is not needed may have a skipped time: NaN."""
        if self.offset_s is not None:
            return self.written_s - self.offset_s
        if self.written_zone is None or not self.dated:
            return self.written_s
        zone = self.written_zone
        if ends and _ends_precede_changes(self.written_s, zone):
            return replace(self, written_s=self.written_s - 1).instants_s(table, needed) + 1
        first, second = _both_offsets_s(self.written_s, zone)
        skipped = first < second
        cure = f", which the clocks skip in {zone}. If the logger keeps one time all year, give --timezone as Etc/GMT-1"
        table.refuse(skipped if needed is None else skipped & needed, "time", f"{cure} for UTC+1, and so on.")
        marks_s = np.full(len(first), np.nan) if self.marked_offset_s is None else self.marked_offset_s
        marked = ~np.isnan(marks_s)
        table.refuse(
            marked & (marks_s != first) & (marks_s != second), "time", f", an offset that {zone} does not have then."
        )
        later = _second_pass(table, self.written_s, (first > second) & ~marked) | (marks_s == second)
        return np.where(skipped, np.nan, self.written_s - np.where(later, second, first))


def local_s(unix_s: Floats, zone: tzinfo) -> Floats:
    """What the zone's clocks show, as seconds since 1970."""
    return unix_s + _by_quarter(unix_s, lambda at: at.replace(tzinfo=UTC).astimezone(zone).utcoffset())


def read_times(table: Table, name: str = "time", wraps: bool = False) -> Times:
    """Read the column `name`, with any column "date". With `wraps`, times without dates may run on past midnight."""
    named_offset_s, named_zone = _zone_of(table, name)
    zone, written_zone = table.hints.zone or named_zone, named_zone or table.hints.zone
    if periods := _numbered_periods(table, name):
        days, seconds, offset_s = None, periods[0] * periods[1], None
    else:
        days, seconds, offset_s = _parts(table, name)
    if "minute" in table.columns:
        seconds += 60 * table.bounded("minute", None, (0, 59))
    if "date" in table.columns and (days is None or not (days > 0).any()):
        days, since_s = _calendar(table) if "month" in table.columns else _parts(table, "date")[:2]
        if days is None:
            seconds += since_s - since_s.min()
        else:
            if periods and written_zone and named_offset_s is None:
                seconds = _period_starts_s(days, seconds, periods[1], written_zone) + periods[1]
            if not ENDS & set(words(table.heading(name))) and (periods or _counts_hours_from_one(seconds)):
                table.note("The periods of a day are counted from 1, so the first is the one that begins at midnight.")
                seconds -= periods[1] if periods else 3600
    elif days is None and wraps:
        seconds = _past_midnights(seconds)
    if days is None or not (days > 0).any():
        return Times(seconds, dated=False)
    seconds = _closing_midnights(days, seconds) if name == "time" else seconds
    marked_s = None
    if named_offset_s is not None:
        offset_s = np.nan_to_num(np.full(len(days), np.nan) if offset_s is None else offset_s, nan=named_offset_s)
    elif offset_s is not None and np.isnan(offset_s).any():
        table.refuse(np.isnan(offset_s) & (written_zone is None), name, _OFFSET_CURE)
        marked_s, offset_s = offset_s, None
    has_hour_24 = bool((seconds == DAY_S).any())
    return Times(days * DAY_S + seconds, True, offset_s, zone, written_zone, marked_s, has_hour_24)


def read_days(table: Table, name: str, texts: Sequence[str]) -> list[int | None]:
    """Days since 1970. One date that can be read in one way alone settles the order of day and month for all."""
    both = [clocks.day_of(text) for text in texts]
    orders = {"day-first": [day for day, _ in both], "month-first": [day for _, day in both]}
    if table.hints.dates:
        return orders[table.hints.dates]
    day_first, month_first = orders.values()
    if day_first == month_first or day_first.count(None) != month_first.count(None):
        return min(orders.values(), key=lambda days: days.count(None))
    running = [order for order, days in orders.items() if _follow_on(days)]
    if len(running) == 1:
        table.note(f"The dates are read {running[0]}, as only then do they follow one another. --dates overrides this.")
        return orders[running[0]]
    if table.product.dates:
        return orders[table.product.dates]
    text = next(text for text, (one, other) in zip(texts, both, strict=True) if one != other)
    raise UserError(
        f"{table.path}: {table.heading(name)} has the date {text!r}, in which the day or the month could come first. "
        "Write dates as 2025-01-31, or give --dates day-first or --dates month-first."
    )


def _numbered_periods(table: Table, name: str) -> tuple[Floats, int] | None:
    """If the column counts the periods of each day from 1, return its numbers and the length of a period."""
    cells = table.columns[name]
    if (
        "date" not in table.columns
        or "minute" in table.columns
        or not all(re.fullmatch(r"[0-9]{1,3}", cell) for cell in cells)
    ):
        return None
    numbers, unit = np.array(cells, dtype=float), table.unit(name, "time")
    step_s = PERIOD_S.get(int(numbers.max()))
    if numbers.min() != 1 or step_s is None or (unit and (unit.scale != step_s or numbers.max() == 23)):
        return None
    return numbers, step_s


def _period_starts_s(days: Floats, ends_s: Floats, step_s: int, zone: tzinfo) -> Floats:
    """Return the clock time at which numbered periods begin. A day with 23 or 25 hours of them counts on through."""
    each_day, at = np.unique(days, return_inverse=True)
    longest_s = np.zeros(len(each_day))
    np.maximum.at(longest_s, at, ends_s)
    midnight_s, next_s = (day * DAY_S - _by_quarter(day * DAY_S, zone.utcoffset) for day in (each_day, each_day + 1))
    counted_s = local_s(midnight_s[at] + ends_s - step_s, zone) - days * DAY_S
    return np.where((longest_s == next_s - midnight_s)[at], counted_s, ends_s - step_s)


def _closing_midnights(days: Floats, seconds: Floats) -> Floats:
    """Read 00:00 as 24:00 where it follows the last rows of the same date, and that date has no other 00:00."""
    closing = np.append(False, (seconds[1:] == 0) & (seconds[:-1] >= DAY_S - 3600) & (days[1:] == days[:-1]))
    return seconds + DAY_S * closing if closing.sum() == (seconds == 0).sum() else seconds


def _counts_hours_from_one(seconds: Floats) -> bool:
    return bool(seconds.min() == 3600 and seconds.max() == DAY_S and not (seconds % 3600).any())


def _follow_on(days: list[int | None]) -> bool:
    known = {day for day in days if day is not None}
    return len(known) > 1 and max(known) - min(known) == len(known) - 1


def _parts(table: Table, name: str) -> tuple[Floats | None, Floats, Floats | None]:
    """Return days since 1970, seconds, and offsets from UTC, which are NaN for cells that have none."""
    cells = table.columns[name]
    if 2 * sum(map(is_stamp, cells[:20])) < len(cells[:20]) and any(map(numerals.is_figure, cells[:20])):
        return _counted(table, name)
    # Long tables repeat their dates and their clock times, so each spelling is read once.
    day_texts: dict[str, int] = {}
    clock_texts: dict[str, int] = {}
    zone_texts: dict[str, int] = {}
    split = (
        (
            day_texts.setdefault(day, len(day_texts)),
            clock_texts.setdefault(clock, len(clock_texts)),
            zone_texts.setdefault(zone, len(zone_texts)),
        )
        for day, clock, zone in map(clocks.split_stamp, cells)
    )
    day_at, clock_at, zone_at = np.fromiter(split, np.dtype((np.int32, 3)), len(cells)).T
    seconds = np.array([clocks.clock_s(text) if text else 0 for text in clock_texts], dtype=float)[clock_at]
    days = None
    if any(day_texts):
        days = np.array(read_days(table, name, list(day_texts)), dtype=float)[day_at]
        if "" in day_texts and 2 * np.isnan(days).sum() > len(days):  # one stray text among clock times
            days = np.where(day_at == day_texts[""], 0.0, np.nan)
    wrong = np.isnan(seconds) | ((day_at == day_texts.get("", -1)) & (clock_at == clock_texts.get("", -1)))
    cure = ". Write a time such as 2025-01-31 06:30 or 06:30, in the same way in every row."
    table.refuse(wrong if days is None else wrong | np.isnan(days), name, cure)
    if days is not None and len(zone_texts) > 2:  # in 06:00-06:15, the second part is an end, and not an offset
        ends_s = np.array([clocks.clock_s(text.lstrip("-– ")) for text in zone_texts], dtype=float)[zone_at]
        if ((ends_s - seconds) % DAY_S <= 7200).all():
            return days, seconds, None
    if days is None or not any(zone_texts):
        stray = np.array([bool(text) and not re.match(r"[-–Z+]", text) for text in zone_texts])
        table.refuse(stray[zone_at], name, cure)
        return days, seconds, None
    offset_s = np.array([clocks.offset_s(text) for text in zone_texts], dtype=float)[zone_at]
    table.refuse(np.isnan(offset_s) & (zone_at != zone_texts.get("", -1)), name, _OFFSET_CURE)
    return days, seconds, offset_s


def _calendar(table: Table) -> tuple[Floats | None, Floats]:
    """Read columns of the year, the month and the day. Without years, there is no 29 February."""
    dated = "year" in table.columns
    years = table.bounded("year", None, (1970, 2200)) - 1970 if dated else 0
    months = (12 * years + table.bounded("month", None, (1, 12)) - 1).astype(int).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + table.bounded("date", None, (1, 31)).astype(int) - 1
    table.refuse(days.astype("datetime64[M]") != months, "date", ", which its month does not have.")
    return days.astype(float) if dated else None, days.astype(float) * DAY_S


def _counted(table: Table, name: str) -> tuple[Floats | None, Floats, Floats | None]:
    """Times that are numbers: Unix time, a spreadsheet's days, or a count in the heading's unit."""
    unit = table.unit(name, "time")
    named = set(words(table.heading(name)))
    values = table.bounded(name, unit, (0, 1e19)) / (unit.scale if unit else 1)
    zeros = np.zeros(len(values))
    for per_s in (1, 1e3, 1e6, 1e9):
        if _UNIX_S[0] < values.min() / per_s and values.max() / per_s < _UNIX_S[1]:
            return values / per_s // DAY_S, values / per_s % DAY_S, zeros
    if (unit is None or unit.name == "day") and _SERIALS[0] < values.min() and values.max() < _SERIALS[1]:
        whole = not (values % 1).any()
        if not whole or named & {"date", "datum", "datetime", "day"}:
            seconds = np.round((values - _SERIAL_1970) * DAY_S)
            return seconds // DAY_S, seconds % DAY_S, None
    table.refuse(values * (unit.scale if unit else 1) > _UNIX_S[1], name, ", which is no time. Write 2025-01-31 06:30.")
    if unit:
        return None, np.round(values * unit.scale, 3), None
    if "hhmm" in named and not (values % 1).any() and (values % 100 < 60).all() and values.max() > 1:
        return None, values // 100 * 3600 + values % 100 * 60, None
    if values.max() <= 1:  # a spreadsheet's time of day that has lost its format
        return None, np.round(values * DAY_S), None
    if table.hints.step_s:
        return None, values * table.hints.step_s, None
    raise UserError(
        f"{table.path}: {table.heading(name)!r} holds bare numbers. Add their unit to the heading, as in time_s or "
        "time_min, or give the time that 1 stands for, as in --step 1min."
    )


def _zone_of(table: Table, name: str) -> tuple[int | None, tzinfo | None]:
    """Find the fixed offset or the zone that the heading names, or else that the product keeps."""
    heading = f"{table.headings.get(name, '')} {table.headings.get('date', '')}"[:400]
    for text in re.findall(r"[A-Za-z]+(?:/[A-Za-z_-]+)+", heading):
        if zone := zone_named(text):
            return None, zone
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=utc)(?=time|date))", " ", heading)
    if found := re.search(r"(?:utc|(?<![a-z])gmt)(?![a-z])(?:\s*[+-]\d[\d:]*)?", spaced, re.IGNORECASE):
        return clocks.offset_s(found[0]), None
    seasonal = next((_SEASONAL_ZONES[word] for word in words(heading) if word in _SEASONAL_ZONES), None)
    key = seasonal or table.product.zone
    if seasonal and str(table.hints.zone).startswith("Etc/GMT"):  # the user says that this clock never changes
        return None, None
    return None, zone_named(key) if key else None


def _past_midnights(seconds: Floats) -> Floats:
    """Add a day at each step back that is short when read as passing midnight. Other steps back are unsorted rows."""
    for direction in (1, -1):
        steps = np.diff(seconds[::direction])
        back = steps < 0
        if back.any() and 2 * back.sum() < len(steps) and steps[back].max() + DAY_S <= min(steps.max(), DAY_S / 2):
            return np.asarray(seconds + DAY_S * np.concatenate([[0], np.cumsum(back)])[::direction])
    return seconds


def _by_quarter(seconds: Floats, offset: Callable[[datetime], timedelta | None]) -> Floats:
    quarters, at = np.unique(seconds // _QUARTER_S, return_inverse=True)
    offsets = (offset(_EPOCH + timedelta(seconds=quarter * _QUARTER_S)) for quarter in quarters.tolist())
    return np.asarray(np.array([(each or timedelta()).total_seconds() for each in offsets])[at])


def _both_offsets_s(written_s: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """Return the offsets before and after a clock change. They differ only in a skipped or repeated hour."""
    return _by_quarter(written_s, zone.utcoffset), _by_quarter(written_s, lambda at: zone.utcoffset(at.replace(fold=1)))


def _ends_precede_changes(written_s: Floats, zone: tzinfo) -> bool:
    """Tell whether a period that ends at a clock change bears the time from before it, as in "hour ending 02:00"."""
    at, just_before = (np.subtract(*_both_offsets_s(written_s - back_s, zone)) for back_s in (0, 1))
    end_of_repeat_s = written_s[(just_before > 0) & (at == 0)]
    return bool(((at < 0) & (just_before == 0)).any()) or len(np.unique(end_of_repeat_s)) < len(end_of_repeat_s)


def _second_pass(table: Table, written_s: Floats, twice: Bools) -> Bools:
    """Which rows of an hour that the clocks repeat belong to its second pass. Only their order can tell."""
    later = np.zeros(len(written_s), dtype=bool)
    rows = np.flatnonzero(twice)[:: 1 if written_s[0] <= written_s[-1] else -1]
    nights = written_s[rows] // DAY_S
    for night in np.unique(nights):
        own = rows[nights == night]
        steps = np.diff(written_s[own])
        if (steps < 0).sum() > 1:
            problem = "the clocks repeat this hour, and its rows are in no order. Export the times with their offsets."
            raise table.error(int(own[0]), problem)
        later[own[1:]] = np.cumsum(steps < 0) > 0 if (steps < 0).any() else steps == 0
    return later
