"""Prices that come from outside, and the test of whether they are possible."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from tankflex.errors import UserError
from tankflex.plan.prices import Period
from tankflex.service.config.fields import Number, Section
from tankflex.service.config.records import Moment

MOST_PERIODS = 40_000
_LEAST_USUAL_PER_KWH = 0.05  # spot prices can stay near 0 for weeks
_MOST_SPIKE = 200  # times the usual price; Australia's cap on spot prices is about 150 times its usual one
_MOST_LEVEL = 30  # for the median of half a day or more; cents in place of whole units give 100

PerKwh = Annotated[Number, Field(ge=-1e6, le=1e6)]


class ImpossibleError(UserError):
    """A number from outside cannot be true."""


class PricePeriod(Section):
    start: Moment
    end: Moment
    per_kwh: PerKwh | None = Field(description="null is a price that is not known. It never counts as 0.")


class PushedPrices(Section):
    prices: list[PricePeriod] = Field(max_length=MOST_PERIODS, fail_fast=True)

    def periods(self) -> list[Period]:
        return [(each.start, each.end, each.per_kwh) for each in self.prices]


def check_prices(new: Sequence[float], stated: Sequence[float], stored: Sequence[float]) -> None:
    """Refuse all `new` prices if any is far beyond the tariff's own, or where it has none, beyond their median."""
    if not new:
        return
    sizes, known = np.abs(new), [*np.abs(stated), *(np.percentile(np.abs(stored), [90]) if stored else ())]
    usual = max(*(known or [np.median(sizes)]), _LEAST_USUAL_PER_KWH)
    if sizes.max() > _MOST_SPIKE * usual or (len(new) >= 48 and np.median(sizes) > _MOST_LEVEL * usual):
        raise ImpossibleError(
            f"These prices are far beyond the usual {usual:.2g} per kWh, so none was taken. Are they per MWh, or in "
            "cents? If they are right, first give the tariff a base_per_kwh near them."
        )
