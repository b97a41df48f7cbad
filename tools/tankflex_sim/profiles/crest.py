"""The CREST Demand Model's sheet "Results - disaggregated"."""

import functools
import re
from collections import Counter

import numpy as np

from tankflex.errors import UserError
from tankflex.tables import minute_of_day, plain_name
from tankflex.tables.headers import Header
from tankflex.tables.readings import rows_with_times
from tankflex.tables.units import unit_named
from tankflex_sim.households.events import MINUTES
from tankflex_sim.profiles.profile import MOST_L_PER_MIN, DrawProfile, check_size, grouped

_DAY_FRACTION = re.compile(r"0|\d?[.,]\d+([eE][+-]\d+)?")


def _places(header: Header) -> dict[str, int]:
    names = [plain_name(cell) for cell in header.cells]
    litres = next((name for name in names if name.startswith("hotwaterdemand")), "?")
    wanted = {"home": "dwellingindex", "time": "time", "litres": litres}
    return {key: names.index(name) for key, name in wanted.items() if name in names}


def is_crest(header: Header) -> bool:
    return len(_places(header)) == 3


def refuse_other_results(header: Header) -> None:
    """Its sums over dwellings or days must not pass for one home's draws."""
    if "litres" in _places(header) and "lightingdemand" in map(plain_name, header.cells):
        raise header.error('these results of CREST are not by dwelling and minute. Give "Results - disaggregated".')


def read_crest(header: Header) -> DrawProfile:
    """A dwelling's days are taken in the file's order, so the spelling of dates does not matter."""
    table = rows_with_times(header.read(_places(header)))
    minute_of = functools.cache(_minute)
    minutes = [minute_of(time) for time in table.columns["time"]]
    table.refuse(np.array(minutes) < 0, "time", ". Format the column as a time, such as 06:30.")
    unit = table.unit("litres", "volume", "flow") or unit_named("L")
    litres = table.bounded("litres", unit, (0, MOST_L_PER_MIN))
    check_size(table.path, len(litres) // MINUTES)
    dwellings, columns = grouped(table, "home"), []
    for dwelling, rows in dwellings.items():
        seen = Counter(minutes[row] for row in rows)
        days = round(len(rows) / MINUTES) or 1
        for minute in (minute for minute in range(MINUTES) if seen[minute] != days):
            raise UserError(
                f"{table.path}: dwelling {dwelling[:40]!r} has {len(rows):,} rows, and {seen[minute] or 'none'} for "
                f"{minute // 60:02d}:{minute % 60:02d}. Rows are missing or repeated: save the whole sheet again."
            )
        columns.append(litres[sorted(rows, key=minutes.__getitem__)].reshape(MINUTES, days))
    hot_l = np.hstack(columns)
    home = np.repeat(np.arange(len(columns)), [column.shape[1] for column in columns])
    units = f"{unit.name} in each minute" if unit.kind == "volume" else unit.name
    return DrawProfile("crest", units, hot_l, hot_l.sum(axis=0), home, list(dwellings), table.notes)


def _minute(text: str) -> int:
    """-1 for no time. A cell that has lost its format holds a fraction of a day."""
    minute = (
        round(float(text.replace(",", ".")) * MINUTES) if _DAY_FRACTION.fullmatch(text[:30]) else minute_of_day(text)
    )
    return minute if minute is not None and minute < MINUTES else -1
