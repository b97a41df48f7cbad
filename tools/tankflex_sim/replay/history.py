"""A power log as whole days of minutes on the household's clock."""

from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Bools, Floats
from tankflex.tables.power_log import LEAST_HEATER_W, PowerLog, usual_w
from tankflex.tables.series import spread
from tankflex.tables.times import DAY_S
from tankflex_sim.households.events import MINUTES

_SHORT_S = 300  # within such a period, it hardly matters when the element ran
_STEADY_SHARE = 0.4  # of the energy, which comes at one power if readings are fine enough to show the element's
_MOST_STANDBY_W = 60


@dataclass(frozen=True)
class History:
    first_day: int
    """In days since 1970."""
    power_w: Floats
    """Each minute's mean, with shape (days, 1440). NaN is missing."""
    element_w: float
    zone: tzinfo | None
    notes: list[str]

    @property
    def days(self) -> float:
        """How many days' worth of minutes have readings."""
        return float(np.isfinite(self.power_w).sum() / MINUTES)

    @property
    def weekend(self) -> Bools:
        return (self.first_day + 3 + np.arange(len(self.power_w))) % 7 >= 5  # 1970 began on a Thursday


def recent_history(path: Path, log: PowerLog, element_w: float | None, most_days: int) -> History:
    """Take the log's last days. Without `element_w`, the log must show it."""
    notes = [f"The log is read as {log.read_as}.", _in_short(log), *log.notes]
    last_day = int((log.starts_s + log.lengths_s - 1).max() // DAY_S)
    first_day = max(int(log.starts_s.min() // DAY_S), last_day - most_days + 1)
    if log.starts_s.min() < first_day * DAY_S:
        notes.append(f"Only its last {most_days} days are replayed, as habits change. --days takes more.")
    starts_s = np.maximum(log.starts_s - first_day * DAY_S, 0)
    lengths_s = log.starts_s + log.lengths_s - first_day * DAY_S - starts_s
    recent = lengths_s > 0
    starts_s, lengths_s, power_w = starts_s[recent], lengths_s[recent], log.power_w[recent]
    minutes = (last_day - first_day + 1) * MINUTES
    covered_s = spread(starts_s, starts_s + lengths_s, lengths_s, 60, minutes)
    if (covered_s > 30).sum() < 0.95 * MINUTES:
        hours = f"{(covered_s > 30).sum() / 60:.1f} hours of readings in its last {most_days} days"
        raise UserError(f"{path} has {hours}. Give at least a day, and better two weeks.")
    if lengths_s[power_w < _MOST_STANDBY_W].sum() < 0.05 * lengths_s.sum():
        raise UserError(
            f"{path} hardly ever falls under {_MOST_STANDBY_W} W, so it is not the log of a water heater alone. "
            "Log the heater's own circuit, or choose it with --column."
        )
    if power_w.max() < _MOST_STANDBY_W:
        raise UserError(f"{path}: the heater never runs in the last {most_days} days. Take more with --days.")
    element_w = element_w or _element_w(path, power_w, lengths_s)

    run_starts_s, run_lengths_s, coarse = _runs(starts_s, lengths_s, power_w, element_w)
    if coarse:
        notes.append(
            "Some readings cover over five minutes, so each is taken as one run of the element within that time."
        )
    energy_ws = spread(run_starts_s, run_starts_s + run_lengths_s, power_w * lengths_s, 60, minutes)
    minute_w = np.where(covered_s > 30, np.maximum(energy_ws, 0) / np.maximum(covered_s, 1), np.nan)
    inner = np.flatnonzero(covered_s > 30)
    if (missing_h := (inner[-1] + 1 - inner[0] - len(inner)) / 60) > 1:
        notes.append(f"{missing_h:,.0f} hours have no readings, and are left out.")
    return History(first_day, minute_w.reshape(-1, MINUTES), element_w, log.zone, notes)


def _in_short(log: PowerLog) -> str:
    """Say what `tankflex inspect` would, in one line."""
    found = log.interpretation
    layout = f"It is {found.layout}. Each time is {found.times_mark}. Zone: {found.zone}. " if found else ""
    return f"{layout}In all: {log.energy_kwh:,.1f} kWh. Gaps: {len(log.gaps) or 'none'}. tankflex inspect shows more."


def _element_w(path: Path, power_w: Floats, lengths_s: Floats) -> float:
    element_w, energy = usual_w(power_w, lengths_s), power_w * lengths_s
    if element_w < LEAST_HEATER_W or energy[abs(power_w / element_w - 1) < 0.1].sum() < _STEADY_SHARE * energy.sum():
        raise UserError(
            f"{path} does not show the element's power: its readings are too coarse or too varied. "
            "Give it, as in --power 3kW."
        )
    return element_w


def _runs(starts_s: Floats, lengths_s: Floats, power_w: Floats, element_w: float) -> tuple[Floats, Floats, bool]:
    """Place each period's energy as one run. In a long period, a run that carries on in the next goes at the end."""
    partly = (lengths_s > _SHORT_S) & (power_w > 0.01 * element_w) & (power_w < 0.85 * element_w)
    run_s = np.where(partly, lengths_s * power_w / element_w, lengths_s)
    on = np.pad(power_w > 0.01 * element_w, 1)
    place = np.where(on[:-2], 0, np.where(on[2:], 1, 0.5))
    return starts_s + (lengths_s - run_s) * place, run_s, bool(partly.any())
