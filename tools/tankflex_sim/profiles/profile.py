"""Draws from a file, whatever its format."""

import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Floats, Ints
from tankflex.model.tank import INLET_C
from tankflex.tables.headers import Header
from tankflex.tables.readings import choose
from tankflex.tables.series import spread
from tankflex.tables.table import Table
from tankflex.tables.times import DAY_S, Times, local_s
from tankflex.tables.units import plain_name
from tankflex.text import UNREADABLE
from tankflex_sim.households.events import MINUTES

MOST_HOME_DAYS = 10_000
MOST_L_PER_MIN = 200  # several baths filling at once take under 50
TANK_C = 50  # the middle of the standard fleet's two bands
WASH_SHARE = ((105 - 32) / 1.8 - INLET_C) / (TANK_C - INLET_C)  # of hot water in a shower at 105 °F

_HOMES = [
    "home",
    "homeid",
    "house",
    "household",
    "householdid",
    "dwelling",
    "dwellingindex",
    "dwellingid",
    "profile",
    "pattern",
    "site",
]


@dataclass(frozen=True)
class DrawProfile:
    format: str
    units: str
    """What the file's numbers were read as."""
    hot_l: Floats
    """Litres from the tank in each minute, with shape (1440, home-days). A home's days stand together, in order."""
    stated_l: Floats
    """Each home-day's litres as the file states them. They are more than `hot_l` if cold water is mixed in."""
    home: Ints
    """Each home-day's place in `names`."""
    names: list[str]
    notes: list[str]

    @property
    def homes(self) -> int:
        return len(self.names)

    @property
    def days(self) -> int:
        """Of the home that has most."""
        return int(np.bincount(self.home).max())

    @property
    def litres(self) -> float:
        return float(self.stated_l.sum())

    @property
    def labels(self) -> list[str]:
        """One for each home-day."""
        days = np.arange(len(self.home)) - np.searchsorted(self.home, self.home) + 1
        if self.homes == 1 and self.days > 1:
            return [f"day {day}" for day in days]
        names = [self.names[home] for home in self.home]
        return names if self.days == 1 else [f"{name}, day {day}" for name, day in zip(names, days, strict=True)]

    def only(self, name: str, path: Path) -> "DrawProfile":
        at = choose(self.names, name, path)
        own = self.home == at
        hot_l, stated_l = self.hot_l[:, own], self.stated_l[own]
        return replace(self, hot_l=hot_l, stated_l=stated_l, home=self.home[own] * 0, names=[self.names[at]])


@dataclass(frozen=True)
class Draws:
    """One home's draws, each at a steady flow. Times count from its first day's midnight."""

    starts_s: Floats
    lengths_s: Floats
    litres: Floats
    hot_share: Floats | float = 1.0


def assemble(table: Table, kind: str, units: str, homes: dict[str, Draws]) -> DrawProfile:
    """A draw that passes the last midnight goes on in the first day's morning, so that no litre is lost."""
    days = [int(draws.starts_s.max(initial=0) // DAY_S) + 1 for draws in homes.values()]
    check_size(table.path, sum(days))
    hot_l, stated_l, at = np.empty((sum(days), MINUTES)), np.empty(sum(days)), 0
    for draws, count in zip(homes.values(), days, strict=True):
        hot_l[at : at + count] = _by_minute(draws, draws.litres * draws.hot_share, count)
        stated_l[at : at + count] = _by_minute(draws, draws.litres, count).sum(axis=1)
        at += count
    return DrawProfile(kind, units, hot_l.T, stated_l, np.repeat(np.arange(len(days)), days), list(homes), table.notes)


def _by_minute(draws: Draws, litres: Floats, days: int) -> Floats:
    day_l = spread(draws.starts_s, draws.starts_s + draws.lengths_s, litres, 60, (days + 1) * MINUTES)
    day_l[:MINUTES] += day_l[-MINUTES:]
    return np.maximum(day_l[:-MINUTES].reshape(days, MINUTES), 0)


def check_size(path: Path, home_days: int) -> None:
    if home_days > MOST_HOME_DAYS:
        limit = f"the limit is {MOST_HOME_DAYS:,}"
        raise UserError(f"{path} spans {home_days:,} days over all homes, and {limit}. Check its dates, or split it.")


def home_place(header: Header) -> int | None:
    return next((place for place, cell in enumerate(header.cells) if plain_name(cell) in _HOMES), None)


def grouped(table: Table, name: str) -> dict[str, list[int]]:
    """The rows of each home or day, in the file's order. Letter case does not tell two apart, nor 1 from 1.0."""
    if name not in table.columns:
        return {"home": list(range(len(table.lines)))}
    cells = table.columns[name]
    table.refuse(np.array([not cell for cell in cells]), name, ". Fill it in on every row.")
    spelt: dict[str, str] = {}
    names = {cell: spelt.setdefault(_key(cell), cell) for cell in dict.fromkeys(cells)}
    check_size(table.path, len(spelt))
    if garbled := {cell for cell in names if UNREADABLE in cell}:
        lost = {cell for cell in garbled if 2 * cell.count(UNREADABLE) > len(cell)}
        table.refuse(np.array([cell in lost for cell in cells]), name, ", which cannot be read. Save it as CSV UTF-8.")
        table.note("Some letters of names cannot be read. If only those tell two apart, save the file as CSV UTF-8.")
    groups: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        groups.setdefault(names[cell], []).append(row)
    return groups


def _key(cell: str) -> str:
    try:
        return repr(float(cell))
    except ValueError:
        return unicodedata.normalize("NFKC", cell).casefold().rstrip(".")


def clock_times_s(table: Table, times: Times, rows: Ints, instants_s: Floats) -> Floats:
    """Draws follow the household's clock, so times in UTC are moved to it if its zone is known."""
    if times.dated and len(rows) > 1 and not (times.written_s % DAY_S).any():
        raise UserError(f"{table.path} has dates but no times of day. Give draws by the hour or finer.")
    if times.is_absolute and times.zone:
        return local_s(instants_s, times.zone)
    if times.offset_s is not None and not times.offset_s.any():
        table.note("The times are in UTC, and so are the hours shown. --timezone moves them to the household's clock.")
    return times.written_s[rows]
