"""Prices by date, or a time-of-use tariff."""

import re
import unicodedata
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from tankflex.errors import UserError
from tankflex.feeds.periods import price_lengths_s, without_overlaps
from tankflex.feeds.source import Reply
from tankflex.model.arrays import Bools, Floats
from tankflex.plan.prices import Prices
from tankflex.plan.quarters import day_starts_s
from tankflex.tables import clocks
from tankflex.tables.documents import saved_reply
from tankflex.tables.hints import NO_HINTS, Hints
from tankflex.tables.interpretation import Interpretation
from tankflex.tables.layout import Layout, find_layout
from tankflex.tables.readings import Wanted, read_readings
from tankflex.tables.series import in_order, spread
from tankflex.tables.table import Table
from tankflex.tables.times import DAY_S, local_s, read_times
from tankflex.tables.units import Unit, plain_name, unit_named, whole_unit
from tankflex.text import UNREADABLE

QUARTER_S = 900
MOST_DAYS = 20 * 366
MOST_PERIODS = 10_000

PRICE_COLUMN = Wanted(["price"], {"price", "prices", "rate", "tariff", "cost", "lmp", "preis", "prix", "precio"})
_PLAUSIBLE = (-5, 500)  # per kWh, in any currency
_MOST_WITHOUT_UNIT = 3  # above this, a bare price could as well be in cents, or per MWh
_QUARTERS = DAY_S // QUARTER_S
_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WHEN = {
    "days": (
        "days day weekday weekdays daytype dayofweek daysofweek tage wochentag wochentage",
        re.compile(
            r"\b(week-?(day|end)s?|(mon|tues?|wed|wednes|thu|thurs|fri|sat|satur|sun)(days?)?)\b", re.IGNORECASE
        ),
    ),
    "months": (
        "months month monat monate",
        re.compile(rf"\b({'|'.join(_MONTHS)})[a-z]*\s*([-–]|to)\s*({'|'.join(_MONTHS)})", re.IGNORECASE),
    ),
}


@dataclass(frozen=True)
class Tariff:
    per_kwh: Floats
    """For each quarter-hour from `start_s`; or without one, of local time, with shape (12 months, 7 weekdays, 96)."""
    start_s: int | None
    notes: list[str]
    interpretation: Interpretation | None = None

    def prices(self, first_day: date, days: int, timezone: str) -> Prices:
        """Return the prices of these local days. What a file of dated prices does not cover is missing."""
        zone = ZoneInfo(timezone)
        starts_s = np.concatenate([day_starts_s(first_day + timedelta(days=day), zone) for day in range(days)])
        per_kwh = self.at(starts_s.astype(float), zone)
        edges = [datetime.fromtimestamp(at, UTC) for at in (*starts_s.tolist(), starts_s[-1] + QUARTER_S)]
        return Prices.from_periods(zip(edges[:-1], edges[1:], per_kwh.tolist(), strict=True))

    def at(self, unix_s: Floats, zone: tzinfo) -> Floats:
        if self.start_s is not None:
            quarter = ((unix_s - self.start_s) // QUARTER_S).astype(np.intp)
            return np.append(self.per_kwh, np.nan)[
                np.where((quarter >= 0) & (quarter < len(self.per_kwh)), quarter, -1)
            ]
        day, quarter = np.divmod((local_s(unix_s, zone) // QUARTER_S).astype(np.int64), _QUARTERS)
        month = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12
        return np.asarray(self.per_kwh[month, (day + 3) % 7, quarter])  # 1970 began on a Thursday


def read_tariff(path: Path, hints: Hints = NO_HINTS) -> Tariff:
    if found := saved_reply(path, hints.rows or ""):
        return _from_reply(path, *found)
    layout = find_layout(path, hints, "a table with the columns from, to and price, or time and price")
    table = read_readings(layout, PRICE_COLUMN, _when_places(layout))
    unit, per_kwh = _per_kwh(table)
    if read_times(table).dated:
        return _dated(table, unit, per_kwh)
    times = ", ".join(table.heading(name) for name in ("months", "days", "time", "end") if name in table.columns)
    read_as = Interpretation(
        "a time-of-use tariff",
        times,
        table.heading("value"),
        _named(unit),
        "the household's",
        "the start of its period",
    )
    return Tariff(_time_of_use(table, per_kwh), None, table.notes, read_as)


def _from_reply(path: Path, title: str, reply: Reply) -> Tariff:
    starts_s, ends_s, per_kwh = np.array(without_overlaps(reply.periods)).T
    notes = [f"The prices are under this licence: {reply.credit[:200]}"] if reply.credit else []
    if np.isinf(ends_s[-1]):
        ends_s[-1] = max(starts_s[0] + (MOST_DAYS - 1) * DAY_S, starts_s[-1] + QUARTER_S)
        notes.append("The last price has no end, so it holds until further notice.")
    unit = f"{reply.currency[:10] or 'money'} per kWh"
    read_as = Interpretation(f"a reply from {title}", "its own", "prices", unit, "its own", "the start of its period")
    return _by_quarter(path, starts_s, ends_s, per_kwh, notes, read_as)


def _named(unit: Unit) -> str:
    return f"money {unit.name}" if unit.name.startswith("per") else unit.name


def _when_places(layout: Layout) -> dict[str, int]:
    """The columns of days and of months, by their headings or else by their cells. Without one, a row holds always."""
    header, places = layout.header, {}
    others = [place for place in range(len(header.cells)) if place not in layout.times.values()]
    for name, (headings, in_cell) in _WHEN.items():
        found = [place for place in others if plain_name(header.cells[place]) in headings.split()]
        found = found or [place for place in others if any(map(in_cell.search, header.sample(place)))]
        if found:
            places[name] = found[-1]
    return places


def _unit_in_titles(table: Table) -> Unit | None:
    """Take the unit from a title such as "Prices in EUR/MWh", if the titles name just one."""
    texts = (text for title in table.titles for text in re.findall(r"(?i)\b\w{0,5}/[km]wh\b", title[:200]))
    units = {unit for text in texts if (unit := whole_unit(text, ["price"]))}
    return units.pop() if len(units) == 1 else None


def _per_kwh(table: Table) -> tuple[Unit, Floats]:
    unit = table.unit("value", "price") or _unit_in_titles(table)
    values = table.values("value", unit or unit_named("per kWh"), _PLAUSIBLE, gaps=True)
    if unit is None:
        if (abs(values) > _MOST_WITHOUT_UNIT).mean() > 0.25:
            table.known_unit("value", "price")
        table.note(f"{table.heading('value')!r} names no unit, and is read as money per kWh. --unit names another.")
    return unit or unit_named("per kWh"), values


def _dated(table: Table, unit: Unit, per_kwh: Floats) -> Tariff:
    series = replace(in_order(table, per_kwh), are_prices=True)
    if not series.times.is_absolute:
        raise UserError(f"{table.path}: the times name no zone. Add their offsets, such as +01:00, or give --timezone.")
    starts_s = ends_s = series.times_s
    if "end" in table.columns:
        written_s = read_times(table, "end").written_s - series.times.written_s
        ends_s = _ends_s(table, starts_s, written_s[series.rows])
    elif series.marks_ends:
        starts_s = ends_s - _lengths_s(table, -ends_s[::-1])[::-1]
    else:
        ends_s = starts_s + _lengths_s(table, starts_s)
    return _by_quarter(table.path, starts_s, ends_s, series.values, table.notes, series.interpretation(_named(unit)))


def _by_quarter(
    path: Path, starts_s: Floats, ends_s: Floats, per_kwh: Floats, notes: list[str], read_as: Interpretation
) -> Tariff:
    """Average the prices over each quarter-hour that they cover in full."""
    start_s = int(starts_s[0] // QUARTER_S) * QUARTER_S
    if ends_s.max() - start_s > MOST_DAYS * DAY_S:
        raise UserError(f"{path} spans more than the limit of {MOST_DAYS:,} days. Check its first and last dates.")
    known = ~np.isnan(per_kwh)
    starts_s, ends_s = starts_s[known] - start_s, ends_s[known] - start_s
    quarters = int(np.ceil(ends_s.max() / QUARTER_S))
    covered_s = spread(starts_s, ends_s, ends_s - starts_s, QUARTER_S, quarters)
    summed = spread(starts_s, ends_s, (ends_s - starts_s) * per_kwh[known], QUARTER_S, quarters)
    whole = covered_s > QUARTER_S - 1
    if not whole.any():
        raise UserError(f"{path} has no price for a whole quarter-hour. Export a longer time.")
    if not whole.all():
        notes.append(f"Quarter-hours without a price: {(~whole).sum():,}.")
    return Tariff(np.where(whole, np.round(summed / np.maximum(covered_s, 1), 10), np.nan), start_s, notes, read_as)


def _ends_s(table: Table, starts_s: Floats, written_s: Floats) -> Floats:
    """Find each period's end from its length on the clock, which is an hour out where the clocks change."""
    steps_s = np.diff(starts_s, append=np.nan)
    lengths_s = np.where(written_s < -3600, written_s % DAY_S, np.ceil(written_s / 300) * 300)  # to 00:00, or to 23:59
    lengths_s = np.where((lengths_s <= 0) & (steps_s <= 3600) | (lengths_s - steps_s == 3600), steps_s, lengths_s)
    for at in np.flatnonzero((lengths_s <= 0) | (lengths_s > steps_s))[:1]:
        when = datetime.fromtimestamp(starts_s[at], UTC)
        raise UserError(f"{table.path}: the period from {when:%Y-%m-%d %H:%M} UTC is empty or overlaps the next.")
    return starts_s + lengths_s


def _lengths_s(table: Table, starts_s: Floats) -> Floats:
    steps_s = np.diff(starts_s)
    if table.hints.step_s:
        return np.append(steps_s, np.inf).clip(max=table.hints.step_s)
    if not len(steps_s) or (steps_s > 3600).mean() > 0.5:
        raise UserError(f"{table.path} does not say how long each price lasts. Add a column of ends, or give --step.")
    return price_lengths_s(starts_s)


def _time_of_use(table: Table, per_kwh: Floats) -> Floats:
    """Price each quarter-hour of the week. Of two overlapping periods, the shorter wins."""
    if len(per_kwh) > MOST_PERIODS:
        raise UserError(f"{table.path} has no dates, and more periods than the limit of {MOST_PERIODS:,}. Add dates.")
    table.refuse(np.isnan(per_kwh), "value", ". Give every period a price.")
    opens = _quarters(table, "time", read_times(table).written_s)
    months, days = _choice(table, "months", _MONTHS), _choice(table, "days", _WEEKDAYS)
    ranges = [re.split(r"\s*(?:[-–]|\bto\b)\s*", cell) for cell in table.columns["time"]]
    if "end" in table.columns:
        closes = _quarters(table, "end", read_times(table, "end").written_s)
    elif all(len(pair) == 2 and not pair[1].isdigit() for pair in ranges):
        closes = _quarters(table, "time", np.array([clocks.clock_s(pair[1]) for pair in ranges], dtype=float))
    else:
        _, group = np.unique(np.hstack([months, days]), axis=0, return_inverse=True)
        closes = np.empty_like(opens)
        for own in (group.ravel() == each for each in range(group.max() + 1)):
            edges = np.unique(opens[own] % _QUARTERS)
            closes[own] = edges[np.searchsorted(edges, opens[own] % _QUARTERS, side="right") % len(edges)]
    lengths = (closes - opens - 1) % _QUARTERS + 1
    sizes = lengths * months.sum(axis=1) * days.sum(axis=1)
    owner = np.full((12, 7, _QUARTERS), -1)
    for row in np.argsort(-sizes, kind="stable").tolist():
        cells = np.ix_(months[row], days[row], ((opens[row] + np.arange(lengths[row])) % _QUARTERS).astype(np.intp))
        for other in np.unique(owner[cells]).tolist():
            inside = (owner[cells] == other).all() and sizes[other] > sizes[row]
            if other >= 0 and per_kwh[other] != per_kwh[row] and not inside and lengths[other] < _QUARTERS:
                raise table.error(
                    row, f"this period overlaps that on line {table.lines[other]}. Give a time one price."
                )
            if other >= 0 and per_kwh[other] != per_kwh[row] and sizes[other] == sizes[row]:
                raise table.error(row, f"this period is on line {table.lines[other]} too. Give a time one price.")
        owner[cells] = row
    for month, day, quarter in np.argwhere(owner < 0)[:1].tolist():
        when = f"{quarter // 4:02d}:{quarter % 4 * 15:02d} on a {_WEEKDAYS[day].title()} in {_MONTHS[month].title()}"
        raise UserError(f"{table.path} has no price for {when}. Add a row from 00:00 to 24:00 for all other times.")
    return np.asarray(per_kwh[owner])


def _quarters(table: Table, name: str, seconds: Floats) -> Floats:
    quarters = np.ceil(seconds / QUARTER_S)
    wrong = ~(quarters * QUARTER_S - seconds <= 60) | (quarters > _QUARTERS)  # 16:59 ends at 17:00
    table.refuse(wrong, name, ". A tariff's periods begin and end on quarter-hours, from 00:00 to 24:00.")
    return quarters


def _choice(table: Table, name: str, names: list[str]) -> Bools:
    """Mark the names that each row covers, from cells such as "Mon-Fri", "weekends" or "Nov-Mar". Empty is all."""
    chosen = np.zeros((len(table.lines), len(names)), dtype=bool)
    numbered = (
        [str(number) for number in range(1, 13)] if names is _MONTHS else []
    )  # weekdays are numbered in many ways
    for row, cell in enumerate(table.columns.get(name, [""] * len(chosen))):
        if UNREADABLE in cell:
            raise table.error(row, f"{table.heading(name)} has letters that cannot be read. Save it as CSV UTF-8.")
        text = re.sub(r"\s*(?:[-–]|\bto\b)\s*", "-", unicodedata.normalize("NFKC", cell).casefold())
        text = re.sub(r"week-?ends?", "sat-sun", re.sub(r"(week|work)days?", "mon-fri", text))
        chosen[row] = plain_name(text) in ("", "all", "any", "daily", "everyday", "alldays", "allyear")
        for part in [] if chosen[row, 0] else re.findall(r"[\w-]+", text.replace(" and ", " ")):
            ends = [names[numbered.index(end)] if end in numbered else end[:3] for end in part.split("-")]
            if len(ends) > 2 or not set(ends) <= set(names):
                example = f"{names[0].title()}-{names[4].title()}"
                raise table.error(
                    row, f"{table.heading(name)} is {cell[:40]!r}. Write names or ranges, as in {example}."
                )
            first, last = names.index(ends[0]), names.index(ends[-1])
            chosen[row, (first + np.arange((last - first) % len(names) + 1)) % len(names)] = True
    return chosen
