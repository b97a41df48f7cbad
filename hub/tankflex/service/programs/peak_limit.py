from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from tankflex.service.config.fields import Watts
from tankflex.service.programs.base import Context, Program, power_text
from tankflex.service.programs.constraints import Constraint, Limit
from tankflex.service.programs.window import Window


class PeakLimit(Program, Window):
    """Keep the heaters' mean power in each clock quarter-hour under a limit. Comfort comes before the limit."""

    TITLE = "Peak limit"
    HOLD = "to keep under a peak limit"

    kind: Literal["peak-limit"]
    limit_w: Watts = Field(title="Limit", description="0 holds all that comfort allows.")

    def summary(self) -> str:
        return f"Under {power_text(self.limit_w)}"

    def constraints(self, now: Context) -> Iterator[Constraint]:
        yield Limit(now, self.limit_w)
