"""Readings in the order of time, each time once, and the period that each covers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Floats, Ints
from tankflex.tables.interpretation import Interpretation
from tankflex.tables.table import Table
from tankflex.tables.time_columns import ENDS
from tankflex.tables.times import DAY_S, Times, read_times
from tankflex.tables.units import words

_REGULAR_SHARE = 0.8  # of steps that are the usual one; a logger that writes on change has far fewer
_JITTER = 0.25
_LONGEST_STEP_S = 3600


@dataclass(frozen=True)
class Series:
    table: Table
    times: Times
    rows: Ints
    """The table's rows, in the order of time."""
    times_s: Floats
    values: Floats
    """The first axis runs over time."""
    are_prices: bool = False

    def step_s(self) -> float | None:
        """Return the time between readings, if nearly all keep to it."""
        steps = np.diff(self.times_s)
        if not len(steps):
            return None
        usual = float(np.sort(steps)[(len(steps) - 1) // 2])
        return usual if (abs(steps - usual) <= _JITTER * usual).mean() >= _REGULAR_SHARE else None

    def row_steps_s(self) -> Floats | None:
        """Return the logger's step at each row, or None if it keeps none. Loggers thin out their older rows."""
        if not self.table.hints.step_s:
            steps_s = _steady_steps_s(np.diff(self.times_s))
            known = np.flatnonzero(~np.isnan(steps_s))
            if len(known) >= _REGULAR_SHARE * len(steps_s) > 0:
                rows = np.arange(len(self.times_s)) - self.marks_ends
                return steps_s[known[np.maximum(np.searchsorted(known, rows, "right") - 1, 0)]]
        step_s = self.table.hints.step_s or self.step_s()
        return np.full(len(self.times_s), step_s) if step_s else None

    def periods_s(self, steps_s: Floats) -> tuple[Floats, Floats]:
        """Return each row's start and length. It reaches to its neighbour, or for one step where rows are missing."""
        between_s = np.diff(self.times_s, prepend=-np.inf, append=np.inf)
        between_s = between_s[:-1] if self.marks_ends else between_s[1:]
        lengths_s = np.where(between_s < 1.5 * steps_s, between_s, steps_s)
        return self.times_s - lengths_s * self.marks_ends, lengths_s

    @cached_property
    def marks_ends(self) -> bool:
        """Whether each time is the end of the period that its reading covers."""
        table = self.table
        if table.hints.times or _states_ends(table):
            return _states_ends(table)
        step_s = self.step_s()
        if "end" in table.columns or not self.times.dated or not step_s or step_s > _LONGEST_STEP_S:
            return False
        first_s, last_s = self.times.written_s[self.rows[[0, -1]]] % DAY_S
        if first_s != step_s or last_s:
            return False
        # A market's day runs from 01:00 to 01:00 on the clocks of the next zone, as in Finland.
        if step_s == 3600 and not self.times.has_hour_24 and (self.times.offset_s is not None or self.are_prices):
            table.note("The rows run from 01:00 to midnight. If each time ends its hour, give --times end.")
            return False
        table.note(
            "The rows run from just after midnight to midnight, so each time ends its period. --times overrides this."
        )
        return True

    def interpretation(self, unit: str, times_mark: str | None = None) -> Interpretation:
        """Say how the table was read. Without `times_mark`, each time starts or ends a period."""
        table = self.table
        layout = "a table with time across its columns" if table.unfolded else "a table"
        layout = f"an export of {table.product.name}" if table.product.name else layout
        times = ", ".join(table.heading(name) for name in ("date", "time", "end") if name in table.columns)
        times_mark = times_mark or f"the {'end' if self.marks_ends else 'start'} of its period"
        return Interpretation(layout, times, table.heading("value"), unit, self.times.zone_text, times_mark)


def _states_ends(table: Table) -> bool:
    """Tell whether the user, the product or the heading says that times end their periods."""
    if table.hints.times:
        return table.hints.times == "end"
    return table.product.times_end or bool(ENDS & set(words(table.heading("time"))))


def _steady_steps_s(steps_s: Floats, depth: int = 3) -> Floats:
    """Find the stretch that keeps the usual step, and then the same before and after it. NaN is in no such stretch."""
    found = np.full(len(steps_s), np.nan)
    if len(steps_s) < 2 or not depth:
        return found
    usual_s = float(np.sort(steps_s)[(len(steps_s) - 1) // 2])
    near = abs(steps_s - usual_s) <= _JITTER * usual_s
    pairs = np.flatnonzero(near[:-1] & near[1:])
    if not len(pairs) or usual_s > (1 + _JITTER) * _LONGEST_STEP_S:
        return found
    first, end = pairs[0], pairs[-1] + 2
    if near[first:end].mean() >= _REGULAR_SHARE:
        found[first:end] = usual_s
        found[:first] = _steady_steps_s(steps_s[:first], depth - 1)
        found[end:] = _steady_steps_s(steps_s[end:], depth - 1)
    return found


def in_order(table: Table, values: Floats) -> Series:
    """Sort the rows, and drop repeated ones. Two different readings at one time are refused."""
    times = read_times(table, wraps=True)
    flat = values.reshape(len(values), -1)
    empty = np.asarray(np.isnan(flat).all(axis=1))
    # A table with a column for each time of day has one for the hour that the clocks skip, and may write 0 in it.
    instants_s = times.instants_s(
        table, needed=np.asarray(~(empty | (table.unfolded & ~flat.any(axis=1)))), ends=_states_ends(table)
    )
    rows = np.lexsort((empty, instants_s))[: np.count_nonzero(~np.isnan(instants_s))]
    rows = rows[~(empty[rows] & (np.diff(instants_s[rows], prepend=-np.inf) == 0))]
    if (np.diff(rows) < 0).any():
        table.note("The rows are not in the order of time, so they were sorted.")
    before, after = flat[rows[:-1]], flat[rows[1:]]
    again = np.diff(instants_s[rows]) == 0
    for at in np.flatnonzero(again & ~((before == after) | (np.isnan(before) & np.isnan(after))).all(axis=1))[:1]:
        row, cure = int(rows[at + 1]), "Remove one, or export the times with their dates and seconds."
        if times.dated and not times.is_absolute:
            cure = f"If the clocks went back here, give --timezone. If not: {cure.lower()}"
        when = table.columns["time"][row][:40]
        raise table.error(row, f"{when} is on line {table.lines[rows[at]]} too, with another value. {cure}")
    if again.any():
        table.note(f"Repeated rows left out: {again.sum():,}.")
        rows = rows[np.concatenate([[True], ~again])]
    if not len(rows) or np.isnan(flat).all():
        raise UserError(f"{table.path} has no readings: every value is missing. Export it again.")
    return Series(table, times, rows, instants_s[rows], values[rows])


def spread(starts_s: Floats, ends_s: Floats, amounts: Floats, step_s: float, steps: int) -> Floats:
    """Share amounts out over steps from time 0. Each amount runs evenly from its start to its end."""
    first, last = np.minimum(starts_s / step_s, steps), np.minimum(ends_s / step_s, steps)
    first_at, last_at = first.astype(np.intp), last.astype(np.intp)
    inside = first_at == last_at
    rate = np.where(inside, 0, amounts / np.maximum((ends_s - starts_s) / step_s, 1e-12))

    def summed(at: Ints, weights: Floats) -> Floats:
        return np.bincount(at, weights, steps + 2)[:steps].astype(float)

    edges = summed(first_at, np.where(inside, amounts, rate * (first_at + 1 - first)))
    whole = np.cumsum(summed(first_at + 1, rate) - summed(last_at, rate))
    # Counting what runs keeps rounding errors out of the steps in which nothing does.
    running = np.cumsum(summed(first_at + 1, (rate != 0) * 1.0) - summed(last_at, (rate != 0) * 1.0))
    return edges + np.where(running > 0, whole, 0) + summed(last_at, rate * (last - last_at))
