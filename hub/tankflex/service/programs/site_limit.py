from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from tankflex.service.config.fields import Watts
from tankflex.service.programs.base import Context, Program, PushedReading, power_text
from tankflex.service.programs.constraints import Constraint, Limit
from tankflex.service.programs.window import Window

STALE_S = 180
_MOST_OVERLOAD = 5  # times the limit, heaters aside
_LARGEST_HOME_W = 45_000  # three phases of 63 A, which is possible under any limit


class SiteLimit(Program, Window):
    """Keep a whole site under a limit. Its meter's readings, heaters included, must be pushed to the hub."""

    TITLE = "Site limit"
    HOLD = "to keep the site under its limit"

    kind: Literal["site-limit"]
    limit_w: Watts = Field(title="Limit", description="For the whole site, heaters included.")

    def summary(self) -> str:
        return f"The site under {power_text(self.limit_w)}"

    def constraints(self, now: Context) -> Iterator[Constraint]:
        yield Limit(now, self.limit_w, firm=True, of_site=True, meter=_fresh(now))

    def check_reading(self, value: float, rated_w: float) -> None:
        most_w = max(_MOST_OVERLOAD * self.limit_w, _LARGEST_HOME_W) + rated_w
        if abs(value) > most_w:
            raise ValueError(f"a site with this limit cannot read more than {most_w:,.0f} W either way")

    def problem(self, now: Context) -> str | None:
        return None if _fresh(now) else "The site's meter is silent, so only the heaters count against the limit."


def _fresh(now: Context) -> PushedReading | None:
    return now.reading if now.reading and now.reading.age_s < STALE_S else None
