"""NREL's Building America schedules: a row for each minute, and each fixture's flow as a share of its peak."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.tables import Table, plain_name, read_table
from tankflex.tables.headers import Header
from tankflex.tables.sheets import PADDING
from tankflex.tables.units import LITRES_PER_GALLON
from tankflex_sim.households.events import MINUTES
from tankflex_sim.profiles.profile import TANK_C, WASH_SHARE, DrawProfile, check_size

FIXTURES = ("Showers", "Sinks", "CW", "DW", "Baths")
PEAKS_FILE = "MinuteDrawProfilesMaxFlows.csv"

_HOT_SHARE = np.array([WASH_SHARE, WASH_SHARE, 1, 1, WASH_SHARE])
_MOST_GPM = 30


def is_schedule(header: Header) -> bool:
    return {name.casefold() for name in FIXTURES} <= set(map(plain_name, header.cells)) and not any(
        header.mostly(place, lambda cell: ":" in cell) for place in range(len(header.cells))
    )


def read_schedule(header: Header, peak_flows_gpm: Sequence[float]) -> DrawProfile:
    path = header.sheet.path
    peaks_gpm = np.array(peak_flows_gpm or _peak_flows_gpm(path), dtype=float)
    if peaks_gpm.shape != (len(FIXTURES),) or not ((peaks_gpm >= 0) & (peaks_gpm <= _MOST_GPM)).all():
        raise header.error(f"it needs five peak flows, of 0 to {_MOST_GPM} gal/min, for {', '.join(FIXTURES)}.")
    names = [plain_name(cell) for cell in header.cells]
    table = header.read({name: names.index(name.casefold()) for name in FIXTURES})
    minutes, days = _minutes(header, table)
    check_size(path, days)
    shares = np.nan_to_num([_shares(table, name) for name in FIXTURES])
    stated_l, hot_l = np.zeros((2, days * MINUTES))
    stated_l[minutes] = peaks_gpm * LITRES_PER_GALLON @ shares
    hot_l[minutes] = peaks_gpm * LITRES_PER_GALLON * _HOT_SHARE @ shares
    table.note(f"Showers, sinks and baths are mixed at the tap: {WASH_SHARE:.0%} comes from a tank at {TANK_C} °C.")
    units = f"shares of peak flows of {', '.join(f'{peak:g}' for peak in peaks_gpm)} US gal/min"
    day_l = stated_l.reshape(days, MINUTES).sum(axis=1)
    home = np.zeros(days, dtype=np.intp)
    return DrawProfile("building-america", units, hot_l.reshape(days, MINUTES).T, day_l, home, ["home"], table.notes)


def _shares(table: Table, name: str) -> Floats:
    shares = table.bounded(name, None, (0, 1.001), gaps=True)
    table.refuse(
        np.isnan(shares) & np.array([bool(cell) for cell in table.columns[name]], dtype=bool), name, ". Write a share."
    )
    return shares


def _minutes(header: Header, table: Table) -> tuple[list[int], int]:
    """Each draw's minute, and the days. A row of empty cells is a minute. So may a blank line be, from Excel."""
    rows = [
        (line, len(cells) > 1 or bool("".join(cells).strip(PADDING))) for line, cells in header.data_rows(table.note)
    ]
    lines = [line for line, has_cells in rows if has_cells]
    if (
        not header.sheet.delimiter
        or len(rows) - len(lines) >= MINUTES // 2
        or (len(lines) % MINUTES and not len(rows) % MINUTES)
    ):
        lines = [line for line, _ in rows]
    if not table.lines:
        raise header.error("it has a header but no draws. Export it again.")
    minutes = np.searchsorted(lines, table.lines).tolist()
    if len(lines) % MINUTES:
        table.note(
            f"Its {len(lines):,} rows are not whole days. An empty row counts as a minute, so check for stray ones."
        )
    return minutes, max(len(lines) // MINUTES, minutes[-1] // MINUTES + 1)


def _peak_flows_gpm(path: Path) -> list[float]:
    named = re.search(r"([0-9])bed_unit([0-9]{1,2})", path.name, re.IGNORECASE)
    peaks = next((found for folder in path.absolute().parents[:2] if (found := folder / PEAKS_FILE).is_file()), None)
    if named and peaks:
        columns = [f"{name} Max" for name in FIXTURES]
        table = read_table(peaks, ["Bedrooms", "Unit", *columns], "Building America's table of peak flows")
        for row, home in enumerate(zip(table.numbers("Bedrooms"), table.numbers("Unit"), strict=True)):
            if home == (int(named[1]), int(named[2])):
                return [table.numbers(column, (0, _MOST_GPM))[row] for column in columns]
    raise UserError(
        f"{path} is a Building America schedule, which holds only shares of each fixture's peak flow. Keep its name, "
        f"as in 2bed_unit0, and {PEAKS_FILE} beside it. Or give --peak-flows, in gal/min, for {', '.join(FIXTURES)}."
    )
