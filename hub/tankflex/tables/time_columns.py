"""Finds the columns that tell the time: by their cells, or by their headings where those are bare numbers."""

from tankflex.tables import clocks, numerals
from tankflex.tables.headers import Header
from tankflex.tables.units import plain_name, split_unit, words

ENDS = frozenset({"end", "ending", "to", "until", "stop", "bis", "ende"})
# The length of a period by how many a day has. Days on which the clocks change have an hour more or less.
PERIOD_S = {hours * 3600 // step_s: step_s for hours in (23, 24, 25) for step_s in (3600, 1800, 900, 300)}

_TIME_WORDS = frozenset(
    [
        "time",
        "timestamp",
        "datetime",
        "dtm",
        "ts",
        "start",
        "from",
        "elapsed",
        "unix",
        "epoch",
        "t",
        "zeit",
        "uhrzeit",
        "hhmm",
    ]
)
_PERIOD_WORDS = frozenset({"period", "periodo", "periode", "ora", "hora", "stunde", "heure", "he"})
_DATE_WORDS = frozenset({"date", "datum", "day"})


def time_places(header: Header) -> dict[str, int] | None:
    """The place of "time", and of "date", "end", "year", "month" and "minute" if the table has them apart."""
    stamps, dates, clock_only, counts, days = (list[int]() for _ in range(5))
    for place, heading in enumerate(header.headings):
        named = set(words(heading))
        if named & {"months", "monate"}:  # whose 11-12 is no hour
            continue
        if header.mostly(place, is_stamp):
            parts = [clocks.split_stamp(cell) for cell in header.sample(place)]
            if not any(day and clocks.day_of(day) != (None, None) and "1899" not in day for day, _, _ in parts):
                clock_only.append(place)
            else:
                (stamps if any(clocks.clock_s(clock) for _, clock, _ in parts) else dates).append(place)
        elif named and (header.mostly(place, numerals.is_figure) or not header.sample(place)):
            rest, unit = split_unit(heading, ["time"])
            if named & _DATE_WORDS and named <= _DATE_WORDS | {"of", "year", "number", "index"}:
                days.append(place)
            elif (
                (named & _TIME_WORDS and "duration" not in named)
                or (unit and set(rest) <= ENDS | {"of", "day"})
                or (named & _PERIOD_WORDS and named <= _PERIOD_WORDS | {"settlement", "trading", "delivery", "number"})
            ):
                counts.append(place)

    def preferred(place: int) -> tuple[bool, bool]:
        named = set(words(header.headings[place]))
        return bool(named & ENDS), not (named & {"gmt"} or "utc" in plain_name(header.headings[place]))

    times = sorted(stamps or clock_only or counts or dates or days, key=preferred)
    if not times:
        return None
    places = {"time": times[0]}
    if not stamps and (others := [place for place in dates + days if place not in times]):
        places["date"] = others[0]
    if ends := [place for place in times[1:] if preferred(place)[0]]:
        places["end"] = ends[0]
    names = [plain_name(cell) for cell in header.cells]
    if "hour" in names and "minute" in names and names[times[0]] in ("hour", "minute"):
        places |= {"time": names.index("hour"), "minute": names.index("minute")}
    if "date" in places and names[places["date"]] == "day" and places["date"] in days and "month" in names:
        places |= {name: names.index(name) for name in ("year", "month") if name in names}
    return places


def is_stamp(cell: str) -> bool:
    day, clock, _ = clocks.split_stamp(cell)
    return bool(clock) or clocks.day_of(day) != (None, None)
