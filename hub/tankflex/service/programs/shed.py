from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from tankflex.service.config.fields import Watts
from tankflex.service.programs.base import Context, Kind, power_text
from tankflex.service.programs.constraints import Constraint, Limit


class Shed(Kind):
    """Keep under a power, by holding the heaters that can wait. Comfort still comes first."""

    TITLE = "Shed"
    HOLD = "for a demand-response event"

    kind: Literal["shed"]
    power_w: Watts | None = Field(None, title="Keep under", description="By default 0: all that comfort allows.")

    def summary(self) -> str:
        return f"Shed to {power_text(self.power_w)}" if self.power_w else "Shed"

    def constraints(self, now: Context) -> Iterator[Constraint]:
        yield Limit(now, self.power_w or 0.0, firm=True)
