"""Each heater's energy in all, across restarts of its device and of the hub."""

from typing import NamedTuple

import numpy as np

from tankflex.model.arrays import Ints


class Meter(NamedTuple):
    key: int
    boot: str
    count_wh: float
    total_wh: float


class Meters:
    def __init__(self, count: int) -> None:
        self.boots = [""] * count
        self._former_boots = [""] * count
        self._counts_wh = [0.0] * count
        self._former_counts_wh = [0.0] * count
        self._totals_wh = [0.0] * count
        self.saved_wh = np.full(count, np.nan)
        """The only total that is ever shown, because no crash can take it back. NaN until there is one."""
        self._saved_boots = [""] * count
        self.restarted = np.zeros(count, dtype=bool)
        """Since the last save. Until the next, only this hub knows how far the earlier boot had counted."""

    def take(self, index: int, boot: str, count_wh: float) -> None:
        """Reports may come late, twice or out of order."""
        counts_wh = self._counts_wh
        if boot == self._former_boots[index]:
            counts_wh = self._former_counts_wh
        elif boot != self.boots[index]:
            self.restarted[index] = bool(self.boots[index])
            self._former_boots[index], self._former_counts_wh[index] = self.boots[index], counts_wh[index]
            self.boots[index], counts_wh[index] = boot, 0.0
        if count_wh > counts_wh[index]:
            self._totals_wh[index] += count_wh - counts_wh[index]
            counts_wh[index] = count_wh

    def restore(self, index: int, meter: Meter) -> None:
        self.boots[index], self._counts_wh[index], self._totals_wh[index] = meter.boot, meter.count_wh, meter.total_wh
        self.mark_saved(index, meter)

    def unsaved(self, keys: Ints) -> list[Meter]:
        rows = zip(keys.tolist(), self.boots, self._counts_wh, self._totals_wh, strict=True)
        saved = zip(self._saved_boots, self.saved_wh.tolist(), strict=True)
        return [Meter(*row) for row, was in zip(rows, saved, strict=True) if row[1] and (row[1], row[3]) != was]

    def of_restarted(self, keys: Ints) -> list[Meter]:
        rows = np.flatnonzero(self.restarted).tolist()
        return [Meter(int(keys[row]), self.boots[row], self._counts_wh[row], self._totals_wh[row]) for row in rows]

    def mark_saved(self, index: int, meter: Meter) -> None:
        self.restarted[index] &= meter.boot != self.boots[index]
        self._saved_boots[index], self.saved_wh[index] = meter.boot, meter.total_wh
