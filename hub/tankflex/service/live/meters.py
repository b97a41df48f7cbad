"""Each heater's energy in all, across restarts of its device and of the hub."""

from typing import NamedTuple

import numpy as np

from tankflex.model.arrays import Bools
from tankflex.service.live.table import MOST_POWER, HeaterTable
from tankflex_protocol.messages import Report

PERSISTS_AFTER = 3  # impossible values in a row


class Meter(NamedTuple):
    key: int
    boot: str
    count_wh: float
    total_wh: float


def record(table: HeaterTable, row: int, report: Report, since_last_ms: int) -> bool:
    """Add a report's new energy, and return whether that is possible. Reports may come late, twice or out of order."""
    counts_wh = table.meter_wh
    if report.boot == table.former_meter_boot[row]:
        counts_wh = table.former_meter_wh
    elif report.boot != table.meter_boot[row]:
        table.restarted[row] = bool(table.meter_boot[row])
        table.former_meter_boot[row], table.former_meter_wh[row] = table.meter_boot[row], counts_wh[row]
        table.meter_boot[row], counts_wh[row] = report.boot, 0.0
    rise_wh, span_ms = report.energy_wh - counts_wh.item(row), since_last_ms if counts_wh[row] else report.uptime_ms
    most_rise_wh = MOST_POWER * table.rated_w.item(row) * (span_ms / 3.6e6 + 1)  # with an hour to spare
    if 0 < rise_wh <= most_rise_wh:
        table.total_wh[row] += rise_wh
        counts_wh[row] = report.energy_wh
    elif abs(rise_wh) > most_rise_wh and table.impossible_reports[row] >= PERSISTS_AFTER:
        counts_wh[row] = report.energy_wh  # the counter has jumped for good, so it is followed from here
    return bool(abs(rise_wh) <= most_rise_wh)


def unsaved(table: HeaterTable) -> Bools:
    return np.asarray((table.meter_boot != table.saved_boot) | (table.total_wh > table.saved_wh))


def read(table: HeaterTable, chosen: Bools) -> list[Meter]:
    columns = table.key, table.meter_boot, table.meter_wh, table.total_wh
    return list(map(Meter, *(column[chosen].tolist() for column in columns)))


def mark_saved(table: HeaterTable, meters: list[Meter], restore: bool = False) -> None:
    """With `restore`, they were read from the store, and the count goes on from them."""
    rows = table.rows_of(np.array([meter.key for meter in meters], dtype=int))
    _, boots, counts_wh, totals_wh = np.array(meters, dtype=object).reshape(-1, 4)[rows >= 0].T
    rows = rows[rows >= 0]
    if restore:
        table.meter_boot[rows], table.meter_wh[rows], table.total_wh[rows] = boots, counts_wh, totals_wh
    table.restarted[rows] &= table.meter_boot[rows] != boots
    table.saved_boot[rows], table.saved_wh[rows] = boots, totals_wh
