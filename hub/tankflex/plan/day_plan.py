"""What to tell the controller in each quarter-hour of one day."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any, Self

from tankflex.control.limit import QUARTER_S
from tankflex.control.outlook import Outlook

_VERSION = 2


@dataclass(frozen=True)
class DayPlan:
    """Each list has one value for each quarter-hour from `start_s`. None means no such order; 0 is a limit."""

    start_s: int
    forecast_w: list[float]
    """The heaters' expected load without control."""
    planned_w: list[float]
    """And with this plan."""
    limit_w: list[float | None]
    wait_l_per_kwh_h: list[float | None]
    """A rough rule for programs that do not pass `outlook` on. It saves much less."""
    extra_cold: float
    """The expected rise in cold litres, as a share of those without control."""
    outlook: Outlook | None = None
    """The prices by which the controller schedules each home."""
    saving: float | None = None
    """The money that the plan expects to save on a day's heat, if it has prices."""
    cost: float | None = None
    """And what that heat will still cost."""

    def orders(self, now_s: float) -> dict[str, Any]:
        """Keyword arguments for `Controller.step`. Outside its day a plan gives none, and held heaters return."""
        quarter = int((now_s - self.start_s) // QUARTER_S)
        if not 0 <= quarter < len(self.limit_w):
            return {}
        orders: dict[str, Any] = {"limit_w": self.limit_w[quarter], "wait_l_per_kwh_h": self.wait_l_per_kwh_h[quarter]}
        return orders | {"outlook": self.outlook} if self.outlook else orders

    def to_json(self) -> str:
        return json.dumps({"version": _VERSION, **dataclasses.asdict(self)}, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            fields = json.loads(text)
            if (version := fields.pop("version")) in (1, _VERSION):
                outlook = fields.pop("outlook", None)
                return cls(**fields, outlook=outlook and Outlook(**outlook))
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError("this is not a saved day plan, or it is damaged") from error
        raise ValueError(f"this plan was saved in format {version}. Upgrade tankflex, which reads {_VERSION}")
