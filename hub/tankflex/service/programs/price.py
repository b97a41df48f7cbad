from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from tankflex.service.programs.base import Context, Kind
from tankflex.service.programs.constraints import Constraint, Price
from tankflex.service.programs.prices import PerKwh


class PriceOverride(Kind):
    """Override the tariff's price."""

    TITLE = "Price"
    HOLD = "until energy is cheaper"
    NEEDS_PLAN = True

    kind: Literal["price"]
    per_kwh: PerKwh = Field(title="Price per kWh")

    def summary(self) -> str:
        return f"Price of {self.per_kwh:g} per kWh"

    def constraints(self, now: Context) -> Iterator[Constraint]:
        yield Price(now, self.per_kwh)

    def stated_prices(self) -> list[float]:
        return [self.per_kwh]
