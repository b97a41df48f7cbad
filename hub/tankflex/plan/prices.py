"""Energy prices by quarter-hour. A missing price is NaN, never 0: zero and negative prices are real."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tankflex.control.limit import QUARTER_S
from tankflex.model.arrays import Floats, Ints
from tankflex.model.slots import zone_named
from tankflex.plan.quarters import day_starts_s, within

log = logging.getLogger(__name__)

Period = tuple[datetime, datetime, float | None]

_LONGEST_PERIOD_S = 366 * 86_400
_LONGEST_WAIT_QUARTERS = 84
_RETRY_S = 900


@dataclass(frozen=True)
class Prices:
    """Money per kWh, in any one currency."""

    _by_quarter: dict[int, float]

    @classmethod
    def from_periods(cls, periods: Iterable[Period]) -> Self:
        """From (start, end, price) of any mix of lengths. A price that is None or not finite is missing."""
        by_quarter: dict[int, float] = {}
        for start, end, price in periods:
            if start.utcoffset() is None or end.utcoffset() is None:
                raise ValueError(f"the price period from {start} has no time zone. Give times with an offset")
            start_s, end_s = start.timestamp(), end.timestamp()
            if not 0 < end_s - start_s <= _LONGEST_PERIOD_S or start_s % QUARTER_S or end_s % QUARTER_S:
                raise ValueError(f"the price period {start} to {end} must be whole clock quarter-hours, up to a year")
            if price is not None and math.isfinite(price):
                by_quarter |= dict.fromkeys(range(int(start_s) // QUARTER_S, int(end_s) // QUARTER_S), float(price))
        return cls(by_quarter)

    @classmethod
    def time_of_use(
        cls, base: float, windows: Iterable[tuple[time, time, float]], first_day: date, days: int, timezone: str
    ) -> Self:
        """`base` outside the daily (from, to, price) windows of local time. A later window overrides an earlier one."""
        if days < 1:
            raise ValueError(f"days is {days}, but must be 1 or more")
        zone = zone_named(timezone)
        starts_s = np.concatenate([day_starts_s(first_day + timedelta(days=day), zone) for day in range(days)])
        per_kwh = np.full(len(starts_s), float(base))
        for opens, closes, price in windows:
            per_kwh[within(starts_s, (opens, closes), zone)] = price
        if not np.isfinite(per_kwh).all():
            raise ValueError("every price of a time-of-use tariff must be a finite number")
        return cls(_known(starts_s, per_kwh))

    def __or__(self, newer: Self) -> Self:
        return type(self)(self._by_quarter | newer._by_quarter)

    def at(self, unix_s: ArrayLike) -> Floats:
        """The price in force at each time."""
        quarters = (np.asarray(unix_s) // QUARTER_S).astype(np.int64)
        per_kwh = [self._by_quarter.get(quarter, math.nan) for quarter in quarters.ravel().tolist()]
        return np.array(per_kwh).reshape(quarters.shape)

    def cost(self, start_s: float, power_w: ArrayLike, step_s: float) -> float:
        """The cost of a series of mean powers, in steps within quarter-hours. NaN if a price is missing."""
        power_w = np.asarray(power_w, dtype=float)
        return float(self.at(start_s + step_s * np.arange(len(power_w))) @ power_w) * step_s / 3.6e6


def saving_per_kwh_h(prices: Prices, starts_s: Ints) -> Floats:
    """For each quarter-hour, the most that waiting saves, for each kWh and each hour of the wait.

    A wait never crosses a missing price, nor a rise of more than half the saving: comfort may end it there.
    """
    ahead = np.arange(_LONGEST_WAIT_QUARTERS + 1)
    per_kwh = prices.at(starts_s[:, None] + QUARTER_S * ahead)
    saving = per_kwh[:, :1] - per_kwh
    rise = np.maximum.accumulate(-saving, axis=1)
    wait_h = (ahead + 1) * QUARTER_S / 3600
    return np.asarray(np.where(rise <= saving / 2, saving / wait_h, 0).max(axis=1))


class PriceFeed:
    """Keeps asking a source of day-ahead prices until today's and tomorrow's are whole."""

    def __init__(self, fetch: Callable[[date], Iterable[Period]], timezone: str) -> None:
        self._fetch = fetch
        self._zone = zone_named(timezone)
        self._days: dict[date, Prices] = {}
        self._asked_s = -math.inf

    def prices(self, now_s: float) -> Prices:
        """What is known. It calls `fetch` for each incomplete day, at most every 15 minutes."""
        today = datetime.fromtimestamp(now_s, self._zone).date()
        self._days = {day: self._days.get(day, Prices({})) for day in (today, today + timedelta(days=1))}
        if not 0 <= now_s - self._asked_s < _RETRY_S:
            self._asked_s = now_s
            for day in self._days:
                self._complete(day)
        first, second = self._days.values()
        return first | second

    def _complete(self, day: date) -> None:
        starts_s = day_starts_s(day, self._zone)
        if not np.isnan(self._days[day].at(starts_s)).any():
            return
        try:
            per_kwh = Prices.from_periods(self._fetch(day)).at(starts_s)  # this drops prices of any other date
        except Exception as error:
            log.warning("No prices for %s yet: %s", day, error)
            return
        self._days[day] |= Prices(_known(starts_s, per_kwh))


def _known(starts_s: Ints, per_kwh: Floats) -> dict[int, float]:
    known = ~np.isnan(per_kwh)
    return dict(zip((starts_s[known] // QUARTER_S).tolist(), per_kwh[known].tolist(), strict=True))
