"""Books each step: what the heaters used, what they would have used without control, and what that risked."""

import secrets
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from tankflex.control.limit import QUARTER_S
from tankflex.model.arrays import Bools, Floats, Ints
from tankflex.model.tank import COLD_C

BASELINE_METHOD = (
    "The baseline is each heater's measured power, with the energy that a hold put off moved back to when its "
    "thermostat called for it. While a heater is held, it counts as heating until it would have made up the heat that "
    "the hub estimates its tank to lack, and then as keeping to the middle of its thermostat's band. That energy is "
    "taken off again when it really heats. So the baseline equals the measured power where nothing was held. It is an "
    "estimate, and not for billing."
)
RISK_METHOD = (
    "Comfort risk is the share of heater-hours in which a tank was behind because of a hold, and the hub gave it more "
    "than a 5% chance of a mean temperature under 40 °C. Cold water itself cannot be seen from power."
)
_MOST_UNSAVED_QUARTERS = 48  # while the database is away
_MOST_UNSAVED_SUMS = 100_000
_LIVE_POINTS = 360
_LIVE_EVERY_S = 10


@dataclass
class Quarter:
    """A row of the table `quarters`. `heard_s`, `held_s` and `risk_s` are summed over heaters."""

    scope: str
    start_s: int
    batch: int
    watched_s: float = 0
    energy_wh: float = 0
    baseline_wh: float = 0
    would_hold_wh: float = 0
    heard_s: float = 0
    held_s: float = 0
    risk_s: float = 0
    priced_s: float = 0
    cost: float = 0
    baseline_cost: float = 0
    limit_w: float | None = None


SUMS = tuple(each.name for each in fields(Quarter))[3:-1]


@dataclass(frozen=True)
class HeaterQuarter:
    start_s: int
    batch: int
    rows: NDArray[np.int32]
    """key, heard_s, held_s, energy_wh, mean_dc and floor_dc of each heater that was heard."""


@dataclass(frozen=True)
class Interval:
    """Every heater over the time since the previous step."""

    step_s: float
    heard: Bools
    held: Bools
    would_hold: Bools
    energy_wh: Floats
    element_w: Floats
    band_wh: Floats
    """The heat between the thermostat's cut-in and its cut-out."""
    owed_wh: Floats
    """The heat that a calling tank is thought to lack, and 0 for the others."""
    mean_c: Floats
    floor_c: Floats
    per_kwh: Floats


class Tallies:
    """What is kept for each heater."""

    def __init__(self, count: int) -> None:
        self.ahead_wh = np.zeros(count)
        """How much more the heater would have had by now without control."""
        self.filled = np.zeros(count, dtype=bool)
        """Whether it would have reached its cut-out during the present call."""
        self.shifted_w = np.zeros(count)
        """The baseline less the measured power, in the last step."""
        self.sums = np.zeros((count, 4))  # seconds heard, seconds held, watt-hours and degree-seconds
        self.floor_c = np.full(count, np.inf)

    def baseline_w(self, power_w: Floats) -> Floats:
        return np.maximum(np.nan_to_num(power_w) + self.shifted_w, 0)

    def baseline_wh(self, past: Interval) -> Floats:
        """BASELINE_METHOD, for one step."""
        most_wh = np.maximum(past.energy_wh, past.element_w * past.held * past.step_s / 3600)
        # After that cut-out, a free tank would lack half its band on average, and not be kept full.
        wanted_wh = np.maximum(past.owed_wh - self.filled * past.band_wh / 2, 0)
        baseline_wh = np.clip(wanted_wh - (self.ahead_wh - past.energy_wh), 0, most_wh)
        self.ahead_wh = np.maximum(self.ahead_wh + baseline_wh - past.energy_wh, 0)
        self.filled = (past.owed_wh > 0) & (self.filled | (self.ahead_wh >= past.owed_wh - 1))
        self.shifted_w = (baseline_wh - past.energy_wh) * 3600 / past.step_s
        return baseline_wh


class Accounts:
    def __init__(self) -> None:
        self.tallies = Tallies(0)
        self.open: dict[str, Quarter] = {}
        self.closed: deque[Quarter] = deque(maxlen=_MOST_UNSAVED_SUMS)
        self.heater_quarters: deque[HeaterQuarter] = deque(maxlen=_MOST_UNSAVED_QUARTERS)
        self.live: dict[str, deque[tuple[float, float, float, float | None, float | None]]] = {}
        """By scope, about the last hour: time, power, baseline, limit and target."""
        self._start_s = 0
        self._batch = 0

    def book(
        self, unix_s: float, past: Interval, keys: Ints, scopes: Mapping[str, tuple[Ints | slice, float | None, float]]
    ) -> None:
        """`scopes` gives the rows of each, its limit, and this hub's share of it, so that workers' times add up."""
        start_s = int((unix_s - past.step_s / 2) // QUARTER_S * QUARTER_S)
        if start_s != self._start_s:
            self.close_quarter(keys)
            self._start_s = start_s
        tallies, heard_s = self.tallies, past.heard * past.step_s
        baseline_wh = tallies.baseline_wh(past)
        tallies.sums += np.column_stack([heard_s, heard_s * past.held, past.energy_wh, heard_s * past.mean_c])
        tallies.floor_c = np.minimum(tallies.floor_c, past.floor_c)
        per_wh = np.nan_to_num(past.per_kwh) / 1000
        figures = np.stack(
            [
                past.energy_wh,
                baseline_wh,
                past.energy_wh * past.would_hold,
                heard_s,
                heard_s * past.held,
                heard_s * (past.floor_c < COLD_C) * (tallies.ahead_wh > 1) * (past.owed_wh > 0),
                heard_s * ~np.isnan(past.per_kwh),
                past.energy_wh * per_wh,
                baseline_wh * per_wh,
            ]
        )
        for scope, (rows, limit_w, share) in scopes.items():
            if past.heard[rows].any():
                quarter = self.open.setdefault(scope, Quarter(scope, start_s, self._batch))
                for name, amount in zip(
                    SUMS, [past.step_s * share, *figures[:, rows].sum(axis=1).tolist()], strict=True
                ):
                    setattr(quarter, name, getattr(quarter, name) + amount)
                if limit_w is not None:
                    quarter.limit_w = limit_w

    def trace(self, scope: str, point: tuple[float, float, float, float | None, float | None]) -> None:
        points = self.live.setdefault(scope, deque(maxlen=_LIVE_POINTS))
        if points and point[0] < points[-1][0]:
            points.clear()
        if not points or point[0] // _LIVE_EVERY_S > points[-1][0] // _LIVE_EVERY_S:
            points.append(point)

    def close_quarter(self, keys: Ints) -> None:
        """Hand over what has been booked, to be saved."""
        tallies = self.tallies
        rows = np.flatnonzero(tallies.sums[:, 0] >= 1)
        if len(rows):
            sums = tallies.sums[rows]
            figures = np.column_stack(
                [keys[rows], sums[:, :3], 10 * sums[:, 3] / sums[:, 0], 10 * tallies.floor_c[rows]]
            )
            self.heater_quarters.append(HeaterQuarter(self._start_s, self._batch, np.rint(figures).astype(np.int32)))
        tallies.sums[:], tallies.floor_c[:] = 0, np.inf
        self.closed.extend(self.open.values())
        self.open, self._batch = {}, secrets.randbelow(2**31)

    def unsaved(self) -> list[Quarter]:
        return [*self.closed, *(Quarter(**vars(quarter)) for quarter in self.open.values())]

    def forget(self, scope: str) -> None:
        self.open.pop(scope, None)
        self.live.pop(scope, None)
        self.closed = deque((quarter for quarter in self.closed if quarter.scope != scope), self.closed.maxlen)
