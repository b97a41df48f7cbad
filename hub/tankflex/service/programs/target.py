from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from tankflex.service.config.fields import Watts
from tankflex.service.programs.base import Context, Kind, power_text
from tankflex.service.programs.constraints import Constraint, Target


class PowerTarget(Kind):
    """Follow a power, as far as comfort allows."""

    TITLE = "Target"
    HOLD = "to follow a power target"

    kind: Literal["target"]
    power_w: Watts = Field(title="Target")

    def summary(self) -> str:
        return f"Target of {power_text(self.power_w)}"

    def constraints(self, now: Context) -> Iterator[Constraint]:
        yield Target(now, self.power_w)
