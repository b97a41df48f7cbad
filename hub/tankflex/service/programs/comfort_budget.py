from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Literal

from pydantic import Field

from tankflex.control.limit import QUARTER_S
from tankflex.service.config.fields import ComfortLevel, ExtraCold, Number
from tankflex.service.programs.base import Context, Program
from tankflex.service.programs.constraints import Constraint, Limit, PlanInputs, budget_keywords
from tankflex.service.programs.window import Window

_PEAK_FIRST = 1e9  # a demand charge so high that prices get only what the lowest limit leaves of the budget


class ComfortBudget(Program, Window):
    """Plan each day's lowest peak limit that stays within a budget of cold water."""

    TITLE = "Comfort budget"
    HOLD = "to keep under the day's planned peak"
    NEEDS_PLAN = ONE_PER_GROUP = True

    kind: Literal["comfort-budget"]
    comfort: ComfortLevel = None
    extra_cold: ExtraCold = 0.1
    demand_charge_per_kw: Number | None = Field(
        None, gt=0, le=1e6, title="Demand charge per kW", description="With it, the hub plans for the lowest bill."
    )

    def summary(self) -> str:
        budget = f"{self.comfort} comfort" if self.comfort else f"{self.extra_cold:.0%} more cold water"
        return f"The lowest {'bill' if self.demand_charge_per_kw else 'peak'} for {budget}"

    def constraints(self, now: Context) -> Iterator[Constraint]:
        if now.planned_limit_w is not None:
            yield Limit(now, now.planned_limit_w)

    def plan_inputs(self, now: Context, middles: list[datetime]) -> Iterator[PlanInputs]:
        covered = [self.covers(middle) for middle in middles]
        if any(covered):
            # The planner takes one window that may pass midnight: from where coverage begins to where it ends.
            starts = [f"{middle - timedelta(seconds=QUARTER_S / 2):%H:%M:%S}" for middle in middles]
            edges = {
                covered[place]: start for place, start in enumerate(starts) if covered[place] != covered[place - 1]
            }
            window = [edges.get(True, starts[0]), edges.get(False, starts[0])]
            budget = budget_keywords(self.comfort, self.extra_cold)
            charge = self.demand_charge_per_kw
            keywords = {"window": window, "demand_charge_per_kw": charge or _PEAK_FIRST}
            yield PlanInputs(now, keywords | budget, of_peak=True, paid_peak_in=self if charge else None)
