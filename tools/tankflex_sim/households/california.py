"""The draw days of California's Title 24 software (CBECC-Res; the CSE Authors and the California Energy Commission)."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Floats, Ints
from tankflex.tables import Table, plain_name, read_table
from tankflex.tables.units import LITRES_PER_GALLON
from tankflex_sim.households.events import MINUTES, is_weekend, no_draws, pour
from tankflex_sim.profiles.event_list import CALIFORNIA_HOT_SHARE

FILE_NAME = "draw_events.csv"
MOST_EVENTS, MOST_DAYS = 200_000, 2_000

_COLUMNS = "day_id", "end_use", "start_hour", "duration_min", "flow_gpm"
_DAY_ID = re.compile(r"([1-9])([mtwrfsuh])\w*")  # occupants, then Monday to Sunday or a holiday

# There are few days, so homes that replayed them on the same clock would make a false peak.
_HOME_SHIFT_MIN, _DAY_SHIFT_MIN = 45, 20


@dataclass(frozen=True)
class MeteredDays:
    hot_l: Floats  # (1440, days)
    occupants: Ints
    weekend: Ints


def read_california(path: Path) -> MeteredDays:
    """`path` is the table of events, or its folder."""
    path = path / FILE_NAME if path.is_dir() else path
    table = read_table(path, _COLUMNS, f"the California draw events, {FILE_NAME}")
    table = table.select([row for row, use in enumerate(table.columns["end_use"]) if plain_name(use) != "enduse"])
    if not 0 < len(table.lines) <= MOST_EVENTS:
        raise UserError(f"{path} has {len(table.lines):,} draws. Give a table with 1 to {MOST_EVENTS:,}.")
    day_ids, uses = ([plain_name(cell) for cell in table.columns[name]] for name in _COLUMNS[:2])
    for row, (day_id, use) in enumerate(zip(day_ids, uses, strict=True)):
        if not _DAY_ID.fullmatch(day_id):
            found = table.columns["day_id"][row][:40]
            raise table.error(row, f"day_id is {found!r}. Write the occupants and one of MTWRFSUH, such as 3M.")
        if use not in CALIFORNIA_HOT_SHARE:
            found = table.columns["end_use"][row][:40]
            raise table.error(row, f"end_use is {found!r}. Write one of {', '.join(CALIFORNIA_HOT_SHARE).upper()}.")
    days, day = np.unique(day_ids, return_inverse=True)
    if len(days) > MOST_DAYS:
        raise UserError(f"{path} has {len(days):,} days, and the limit is {MOST_DAYS:,}. Split it.")

    start_min = (_within(table, "start_hour", 24) * 60 + 1e-6).astype(int)
    flow_l_per_min = _within(table, "flow_gpm", 30) * LITRES_PER_GALLON * [CALIFORNIA_HOT_SHARE[use] for use in uses]
    hot_l = no_draws(len(days))
    pour(hot_l, day, start_min, flow_l_per_min * _within(table, "duration_min", MINUTES), flow_l_per_min)
    return MeteredDays(hot_l, np.array([int(name[0]) for name in days]), np.array([name[1] in "suh" for name in days]))


def _within(table: Table, name: str, most: float) -> Floats:
    values = np.array(table.numbers(name))
    for row in np.flatnonzero((values < 0) | (values > most))[:1]:
        raise table.error(int(row), f"{name} is {values[row]:g}. It must be 0 to {most:g}.")
    return values


class CaliforniaDays:
    """Each day, a home replays a day of the same kind and of the nearest household size, a little early or late."""

    def __init__(self, days: MeteredDays, residents: Ints, seed: int, weekends: bool = True) -> None:
        self._days = days
        self._residents, self._seed, self._weekends = residents, seed, weekends
        self._shift_min = np.random.default_rng([seed, 0]).normal(0, _HOME_SHIFT_MIN, len(residents))

    def __call__(self, day: int) -> Floats:
        rng, metered, homes = np.random.default_rng([self._seed, 1, day]), self._days, len(self._residents)
        other_kind = metered.weekend != (self._weekends and is_weekend(day))
        chosen = np.zeros(homes, dtype=np.intp)
        for residents in np.unique(self._residents):
            distance = 2 * abs(metered.occupants - residents) + other_kind
            alike = self._residents == residents
            chosen[alike] = rng.choice(np.flatnonzero(distance == distance.min()), int(alike.sum()))
        shift_min = np.round(self._shift_min + rng.normal(0, _DAY_SHIFT_MIN, homes)).astype(int)
        day_l = no_draws(homes)
        for minute in range(MINUTES):
            day_l[minute] = metered.hot_l[(minute - shift_min) % MINUTES, chosen]
        return day_l
