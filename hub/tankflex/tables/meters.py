"""Reads a meter's running total, which may begin again from 0, or show a wrong value for a while."""

import numpy as np

from tankflex.model.arrays import Bools, Floats
from tankflex.tables.table import Table
from tankflex.tables.times import DAY_S

RESET = 0.9  # a meter that falls under this share of its reading has begun again from 0
_LONGEST_DIP_ROWS = 2000
_WILD = 3  # times the fastest rise that is above suspicion


def meter_readings(table: Table, times_s: Floats, totals: Floats) -> tuple[Floats, Floats] | None:
    """Return the times and totals that can be trusted, or None if these values are no running total."""
    archived = _archived_rows(times_s) if table.product.hourly_archive else 0
    if archived:
        first_live_s = times_s[archived] if archived < len(times_s) else np.inf
        times_s = times_s + 3600 * (np.arange(len(times_s)) < archived)
        keep = (np.arange(len(times_s)) >= archived) | (times_s < first_live_s)
        times_s, totals = times_s[keep], totals[keep]
    if not _mostly_rises(totals):
        return None
    wrong = _wrong_readings(times_s, totals)
    times_s, totals = times_s[~wrong], totals[~wrong]
    if (totals[1:] < RESET * totals[:-1]).sum() > (times_s[-1] - times_s[0]) / DAY_S + 1:
        return None
    if archived:
        table.note(f"The first {archived:,} rows are hourly, and each holds the total at the end of its hour.")
    if wrong.any():
        table.note(f"Readings left out because the meter dips or jumps and then comes back: {wrong.sum():,}.")
    return times_s, totals


def _archived_rows(times_s: Floats) -> int:
    """Count the first rows, if they come on the hour and every hour."""
    count = int(np.argmax(np.append(times_s % 3600 != 0, True)))
    return count if count > 1 and np.median(np.diff(times_s[:count])) == 3600 else 0


def _mostly_rises(totals: Floats) -> bool:
    """Amounts for each period fall as often as they rise, and change by as much as their own size."""
    changes = np.diff(totals)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if rises > 3 * falls:
        return True
    return bool(rises > 1.5 * falls and np.quantile(totals, 0.2) > 20 * np.median(abs(changes[changes != 0])))


def _wrong_readings(times_s: Floats, totals: Floats) -> Bools:
    """Mark the dips from which the meter jumps back, and the lone readings that are far too high."""
    rates = np.diff(totals) / np.diff(times_s)
    wrong = np.zeros(len(totals), dtype=bool)
    suspects: list[tuple[slice, int]] = []  # the readings, and the step in which the total jumps up
    back = 0
    for fall in (np.flatnonzero(rates < 0) + 1).tolist():
        if fall < back:
            continue
        level = totals[fall - 1]
        end = fall + int(np.argmax(totals[fall : fall + _LONGEST_DIP_ROWS] >= level))
        if end > fall and totals[end] - totals[end - 1] >= (level - totals[fall]) / 2:
            if totals[fall:end].min() >= RESET * level:
                wrong[fall:end], back = True, end
                rates[end - 1] = 0
            else:
                suspects.append((slice(fall, end), end - 1))
        elif fall > 1 and totals[fall] >= totals[fall - 2] > 0:
            suspects.append((slice(fall - 1, fall), fall - 2))
    # A meter that begins again each day has the same shapes, but rises no faster in them than elsewhere.
    fastest = np.delete(rates, [step for _, step in suspects]).max(initial=0)
    for rows, step in suspects:
        wrong[rows] |= rates[step] > _WILD * fastest
    return wrong
