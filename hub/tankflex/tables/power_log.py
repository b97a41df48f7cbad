"""A log of one heater's power or energy, from a smart plug, an energy monitor or Home Assistant."""

import functools
from dataclasses import dataclass, field, replace
from datetime import UTC, timedelta, timezone, tzinfo
from pathlib import Path

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.tables.hints import NO_HINTS, Hints
from tankflex.tables.interpretation import Interpretation
from tankflex.tables.layout import Layout, find_layout
from tankflex.tables.meters import RESET, meter_readings
from tankflex.tables.readings import Wanted, read_readings
from tankflex.tables.series import Series, in_order
from tankflex.tables.table import Table
from tankflex.tables.times import DAY_S, local_s
from tankflex.tables.units import Unit, unit_named, words

LEAST_HEATER_W, MOST_HEATER_W = 300, 50_000

_POWER_WORDS = frozenset({"power", "apower", "leistung", "puissance", "vermogen", "potencia"})
_ENERGY_WORDS = frozenset({"energy", "aenergy", "energie"})
_HEATER_WORDS = frozenset(
    ["heater", "boiler", "geyser", "dhw", "immersion", "tank", "cylinder", "hotwater", "warmwasser"]
)
POWER_COLUMN = Wanted(
    ["power", "energy"],
    _POWER_WORDS | _ENERGY_WORDS | {"usage", "consumption"},
    (_HEATER_WORDS, {"hot", "water"}, _POWER_WORDS, {"w", "kw"}),
    ", or add two up as in 'L1+L2'",
)
_LONGEST_STEP_S = 3600
_LONGEST_RUN_S, _LONGEST_REST_S = 6 * 3600, 3 * DAY_S  # a reading that stands for longer is a logger that stopped
_ON_CHANGE, _METER = "each reading lasting until the next", "as a meter's running total"
_TIMES_MARK = {_ON_CHANGE: "the moment of a change", _METER: "the moment at which the meter was read"}


@dataclass(frozen=True)
class PowerLog:
    """Periods in order, each with its mean power. What the log does not cover is left out."""

    starts_s: Floats
    """On the household's clock, in seconds since 1970."""
    lengths_s: Floats
    power_w: Floats
    read_as: str
    zone: tzinfo | None
    """Of that clock, if the log or the user tells it. UTC itself, `datetime.UTC`, if the log knows no other."""
    notes: list[str]
    interpretation: Interpretation | None = None
    gaps: list[tuple[float, float]] = field(default_factory=list)
    """The start and the length, in seconds, of each time without readings. A clock change is no gap."""

    @property
    def energy_kwh(self) -> float:
        return float(self.power_w @ self.lengths_s / 3.6e6)


@dataclass(frozen=True)
class _Periods:
    """What one column or sensor tells. Times are Unix times if the file's are absolute, and else as written."""

    series: Series
    starts_s: Floats
    lengths_s: Floats
    power_w: Floats
    how: str
    interpretation: Interpretation


def read_power_log(path: Path, hints: Hints = NO_HINTS) -> PowerLog:
    """Read a log. With a `column` or `rows` such as "L1+L2", the named series are added up."""
    layout = find_layout(path, hints, "a table with the columns time and power_w, or a logger's own export")
    parts = [_read_periods(replace(layout, header=replace(layout.header, hints=each))) for each in _terms(layout)]
    log = functools.reduce(_added, parts)
    series, read_as = log.series, log.interpretation
    _check_heater(path, log)
    zone, offset_s = series.times.zone, series.times.offset_s
    if zone is None and offset_s is not None:
        zone = timezone(timedelta(seconds=offset_s[series.rows[-1]]), "local") if offset_s.any() else UTC
    starts_s = _on_the_clock_s(series, log.starts_s)
    ends_s = log.starts_s + log.lengths_s
    gaps_s = log.starts_s[1:] - ends_s[:-1]
    gaps = [(starts_s[at] + log.lengths_s[at], gaps_s[at]) for at in np.flatnonzero(gaps_s > 1).tolist()]
    notes = list(dict.fromkeys(note for part in parts for note in part.series.table.notes))
    summary = f"{read_as.value_column}, in {read_as.unit}, {log.how}"
    return PowerLog(starts_s, log.lengths_s, log.power_w, summary, zone, notes, read_as, gaps)


def _terms(layout: Layout) -> list[Hints]:
    """Split a --column or --rows at each +, unless the file has a name that is written so."""
    hints, header = layout.header.hints, layout.header
    cells = [cell.casefold() for row in (header.headings, *header.first_rows) for cell in row]
    for option, asked in (("column", hints.column), ("rows", hints.rows)):
        names = [name.strip() for name in (asked or "").split("+")]
        if asked and len(names) > 1 and all(names) and not any(asked.casefold() in cell for cell in cells):
            return [replace(hints, column=name) if option == "column" else replace(hints, rows=name) for name in names]
    return [hints]


def _read_periods(layout: Layout) -> _Periods:
    table = read_readings(layout, POWER_COLUMN)
    unit = table.unit("value", "power", "energy")
    kind = unit.kind if unit else _kind(table)
    plausible = (LEAST_HEATER_W, MOST_HEATER_W) if unit and kind == "power" else (-np.inf, np.inf)
    series = in_order(table, table.values("value", unit, plausible, gaps=True))
    if not series.times.dated:
        table.note("The times have no dates, so the first day is taken for a Thursday.")
    starts_s, lengths_s, power_w, how = _from_power(series) if kind == "power" else _from_energy(series)
    known = ~np.isnan(power_w) & (lengths_s > 0)
    if not known.any():
        raise UserError(f"{table.path} has too few readings to tell the power. Export a longer time.")
    starts_s, lengths_s, power_w = starts_s[known], lengths_s[known], power_w[known]
    if unit is None:
        unit = _only_plausible_unit(table, kind, usual_w(abs(power_w), lengths_s))
        power_w = power_w * unit.scale
    if power_w @ lengths_s < 0:
        table.note(
            f"{table.heading('value')} is negative, as from a clamp that faces the other way, so its sign is changed."
        )
        power_w = -power_w
    read_as = series.interpretation(unit.name, _TIMES_MARK.get(how))
    return _Periods(series, starts_s, lengths_s, np.maximum(power_w, 0), how, read_as)


def _added(one: _Periods, other: _Periods) -> _Periods:
    """Add two series where both are known. Two that never overlap, as a day and a night register, are joined."""
    edges_s = np.unique(
        np.concatenate([each.starts_s + each.lengths_s * end for each in (one, other) for end in (0, 1)])
    )
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    powers_w = []
    for each in (one, other):
        at = np.searchsorted(each.starts_s, middles_s) - 1
        powers_w.append(
            np.where((at >= 0) & (middles_s < each.starts_s[at] + each.lengths_s[at]), each.power_w[at], np.nan)
        )
    power_w = powers_w[0] + powers_w[1]
    if np.isnan(power_w).all():
        power_w = np.fmax(*powers_w)
    known = ~np.isnan(power_w)
    names = f"{one.interpretation.value_column} + {other.interpretation.value_column}"
    read_as = replace(one.interpretation, value_column=names)
    return _Periods(one.series, edges_s[:-1][known], np.diff(edges_s)[known], power_w[known], one.how, read_as)


def usual_w(power_w: Floats, lengths_s: Floats) -> float:
    """The power of a running element: a quarter of the energy came at a higher one. Spikes do not move it."""
    order = np.argsort(power_w)
    energy = np.cumsum((power_w * lengths_s)[order])
    return float(power_w[order[np.searchsorted(energy, 0.75 * energy[-1])]])


def _kind(table: Table) -> str:
    named = set(words(table.heading("value")))
    if bool(named & _POWER_WORDS) == bool(named & _ENERGY_WORDS):
        table.known_unit("value", "power", "energy")
    return "power" if named & _POWER_WORDS else "energy"


def _only_plausible_unit(table: Table, kind: str, running: float) -> Unit:
    """Find the unit in which this is a heater's log. No heater is a thousand times another, so at most one fits."""
    for name in ("W", "kW") if kind == "power" else ("Wh", "kWh"):
        unit = unit_named(name)
        if LEAST_HEATER_W <= running * unit.scale <= MOST_HEATER_W:
            table.note(
                f"{table.heading('value')!r} names no unit. Only in {name} is it a heater's. --unit overrides this."
            )
            return unit
    return table.known_unit("value", kind)


def _from_power(series: Series) -> tuple[Floats, Floats, Floats, str]:
    table, times_s, power = series.table, series.times_s, series.values
    between_s = np.diff(times_s, append=times_s[-1])
    steps_s = series.row_steps_s()
    idle = abs(power) <= 0.05 * np.nanmax(abs(power))
    # A logger that writes on change may keep a steady pace while the heater runs, but not while it rests.
    if steps_s is not None and (
        table.hints.step_s
        or (not _writes_on_change(table) and (between_s > 1.5 * steps_s)[idle].sum() <= 0.2 * idle.sum())
    ):
        _check_step(series, steps_s.min())
        return *series.periods_s(steps_s), power, f"every {_spoken_steps(steps_s)}"
    _check_step(series, float(np.min(between_s[:-1], initial=np.inf)) if len(times_s) > 1 else 0)
    stopped = between_s > np.where(idle, _LONGEST_REST_S, _LONGEST_RUN_S)
    return times_s, between_s, np.where(stopped, np.nan, power), _ON_CHANGE


def _from_energy(series: Series) -> tuple[Floats, Floats, Floats, str]:
    table, steps_s = series.table, series.row_steps_s()
    known = ~np.isnan(series.values)
    per_row = table.product.energy_per_row or table.unfolded
    meter = None if per_row else meter_readings(table, series.times_s[known], series.values[known])
    if meter is None:
        if steps_s is None:
            problem = "its rows are not evenly spaced, so the time that each covers is unknown"
            raise UserError(f"{table.path}: {problem}. Give it with --step.")
        _check_step(series, steps_s.min())
        starts_s, lengths_s = series.periods_s(steps_s)
        return starts_s, lengths_s, series.values * 3600 / lengths_s, f"used in each {_spoken_steps(steps_s)}"
    times_s, totals = meter
    _check_step(series, 0 if steps_s is None else steps_s.min())
    rises, between_s = np.diff(totals), np.diff(times_s)
    # A total that is set back a little, as after a power cut, does not tell what was used in that step.
    used = np.where(totals[1:] < RESET * totals[:-1], totals[1:], np.where(rises < 0, np.nan, rises))
    longest_s: float = _LONGEST_REST_S
    if steps_s is not None and not _writes_on_change(table):
        longest_s = max(_LONGEST_STEP_S, 1.5 * steps_s.max())
    # Readings that were left out as wrong make no gap: the total after them still tells what was used.
    rows_between = np.maximum(np.diff(np.searchsorted(series.times_s[known], times_s)), 1)
    power = np.where(between_s > longest_s * rows_between, np.nan, used * 3600 / between_s)
    return times_s[:-1], between_s, power, _METER


def _writes_on_change(table: Table) -> bool:
    return "source" in table.columns and not table.unfolded


def _check_step(series: Series, step_s: float) -> None:
    if step_s > 1.1 * _LONGEST_STEP_S:
        raise UserError(f"{series.table.path} has a reading every {_spoken(step_s)}. Export one an hour, or more.")


def _check_heater(path: Path, log: _Periods) -> None:
    running_w, column = usual_w(log.power_w, log.lengths_s), log.interpretation.value_column
    if not running_w:
        raise UserError(f"{path}: {column} is always 0. Give the log of a heater that has run.")
    if not LEAST_HEATER_W / 3 <= running_w <= MOST_HEATER_W:  # hourly means lie well under the element's power
        raise UserError(
            f"{path}: read in {log.interpretation.unit}, {column} runs at {running_w:,.4g} W, which is no "
            "water heater's power. Correct the unit in the heading or with --unit, or choose another --column."
        )


def _on_the_clock_s(series: Series, starts_s: Floats) -> Floats:
    times = series.times
    if times.is_absolute and times.zone:
        return local_s(starts_s, times.zone)
    if times.offset_s is None:
        return starts_s
    if not times.offset_s.any():
        series.table.note("The times are in UTC, and so are the hours shown. --timezone moves them to your own clock.")
    return starts_s + times.offset_s[series.rows][np.maximum(np.searchsorted(series.times_s, starts_s, "right") - 1, 0)]


def _spoken_steps(steps_s: Floats) -> str:
    return " and then ".join(map(_spoken, steps_s[np.diff(steps_s, prepend=0) != 0]))


def _spoken(seconds: float) -> str:
    return (
        f"{seconds:.3g} s"
        if seconds < 60
        else f"{seconds / 60:.3g} min"
        if seconds < 7200
        else f"{seconds / 3600:.3g} h"
    )
