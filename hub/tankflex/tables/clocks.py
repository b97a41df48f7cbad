"""One cell's date, time of day and offset from UTC."""

import re
import unicodedata
from datetime import date

from tankflex.text import UNREADABLE

Day = tuple[int | None, int | None]  # days since 1970 if the day comes first, and if the month does

_CLOCK = re.compile(
    r"(\d{1,4})[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\.?)?|(\d\d?)\s*([ap])\.?m\.?", re.I
)
_STAMP = re.compile(
    r"(?:(.*?\d[.日일]?)(?:T|_|,?\s+(?:at\s+)?))??"
    r"(\d{1,4}[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?\s?m\.?)?|\d\d?\s*[ap]\.?m\.?)\s*(.*)",
    re.IGNORECASE,
)
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z?|[+-]\d\d:\d\d)")  # the quick way
_COMPACT = re.compile(r"((?:19|20)\d{6})[T :_]?(\d\d)(\d\d)(\d\d)?(Z?)")
_HOUR_RANGE = re.compile(r"(?:(.*\d),?\s+)?(\d\d?)h?\s*[-–\s]\s*(\d\d?)\s*h?")
_O_CLOCK = re.compile(r"\b(kl\b\.?|klo\b|uhr\b)", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(?:(\S+)\s+)?((?:19|20)\d\d)")  # as C's ctime writes: Sun Feb 23 06:00:10 2025
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d\d?):?(\d\d)?", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_MONTH_NAMES = "jan feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split("|")}
# CST and IST are left out: each is the name of several zones.
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
} | {
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_EPOCH = date(1970, 1, 1).toordinal()
_LONGEST = 80


def split_stamp(cell: str) -> tuple[str, str, str]:
    """Split a cell into the texts of its date, time and zone. Any may be empty. Of "from - to", take the first."""
    if len(cell) > _LONGEST:
        return cell, "", ""
    if found := _ISO.fullmatch(cell):
        return found[1], found[2], found[3]
    whole = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace(UNREADABLE, " ")
    whole = _O_CLOCK.sub("", whole).strip()
    hours = _HOUR_RANGE.fullmatch(whole)
    if hours and _is_one_hour(int(hours[2]), int(hours[3])) and (not hours[1] or any(day_of(hours[1]))):
        return hours[1] or "", f"{hours[2]}:00", ""
    text = whole.replace(" – ", " - ").partition(" - ")[0]
    if found := _STAMP.fullmatch(text):
        if found[1] and (year := _YEAR_LAST.fullmatch(found[3])):
            return f"{found[1]} {year[2]}", found[2], year[1] or ""
        return found[1] or "", found[2], found[3]
    if found := _COMPACT.fullmatch(text):
        return found[1], f"{found[2]}:{found[3]}:{found[4] or '00'}", found[5]
    return text, "", ""


def _is_one_hour(start: int, end: int) -> bool:
    """Tell whether a range such as 06 - 07 is one hour of a day, on which the clocks may change."""
    return start < 24 and ((end - start) % 24 == 1 or (start, end) in ((1, 1), (2, 2), (3, 3), (1, 3), (2, 4)))


def clock_s(text: str) -> float | None:
    """Seconds since midnight. Hours may pass 24, as they do in a time since the start."""
    found = _CLOCK.fullmatch(text)
    if found is None:
        return None
    hour, minute, second = int(found[1] or found[5]), int(found[2] or 0), float((found[3] or "0").replace(",", "."))
    half = found[4] or found[6]
    if minute > 59 or second > 60 or (half and hour > 12):
        return None
    if half:
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    return hour * 3600 + minute * 60 + second


def minute_of_day(text: str) -> int | None:
    """The minute, 0 to 1440, of a clock time such as 06:30, 6:30:00 PM or 1899-12-30 06:30. None if it is no time."""
    _, clock, zone = split_stamp(text.strip())
    seconds = None if zone or " - " in text or _HOUR_RANGE.fullmatch(text.strip()) else clock_s(clock)
    return round(seconds / 60) if seconds is not None and round(seconds / 60) <= 1440 else None


def offset_s(text: str) -> int | None:
    text = text.strip("() ").partition(" (")[0]  # JavaScript adds the zone's name
    if found := _OFFSET.fullmatch(text):
        seconds = int(found[2]) * 3600 + int(found[3] or 0) * 60
        return None if seconds > 14 * 3600 else -seconds if found[1] == "-" else seconds
    return _ZONE_HOURS[text.lower()] * 3600 if text.lower() in _ZONE_HOURS else None


def day_of(text: str) -> Day:
    """Read a date both day-first and month-first. Both results are None if it is no date."""
    if len(text) > _LONGEST:
        return None, None
    text = _WEEKDAY.sub("", text.lower())
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日년월일]", " ", text))
    figures = [part for part in parts if part.isdecimal()]
    if len(parts) != 3 or len(figures) < 2:
        return None, None
    if len(figures) == 2:
        month = _MONTHS.get(next(part for part in parts if not part.isdecimal())[:3], 0)
        day, year = figures[::-1] if len(figures[0]) == 4 else figures
        return (_days(year, month, int(day)),) * 2
    first, second, third = figures
    if len(first) == 4:
        return (_days(first, int(second), int(third)),) * 2
    day_first = _days(third, int(second), int(first))
    # Nobody writes the month first with dots.
    return day_first, day_first if "." in text else _days(third, int(first), int(second))


def _days(year: str, month: int, day: int) -> int | None:
    if len(year) not in (2, 4):
        return None
    try:
        found = date(int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900), month, day)
    except (ValueError, OverflowError):
        return None
    return found.toordinal() - _EPOCH if 1899 <= found.year <= 2200 else None
