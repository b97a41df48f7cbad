from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from tankflex.plan import Contingency
from tankflex.service.config.fields import Watts
from tankflex.service.programs.base import Context, Kind, power_text
from tankflex.service.programs.constraints import Constraint, Follower, GroupStep, Target

_LATE_S = 150  # more than a step


class Reserve(Kind):
    """Stay an amount under the expected load, for up to 4 hours."""

    TITLE = "Reserve"
    HOLD = "as a reserve for the grid"
    LONGEST_S = 4 * 3600

    kind: Literal["reserve"]
    power_w: Watts = Field(title="Cut")

    def summary(self) -> str:
        return f"Reserve of {power_text(self.power_w)}"

    def constraints(self, now: Context) -> Iterator[Constraint]:
        yield Target(now, follower=ReserveFollower)


class ReserveFollower(Follower):
    """The baseline grows and shrinks with the group's nameplate power, so that the workers' sum stays the same."""

    def __init__(self) -> None:
        self._event: tuple[str, float, float] = ("", 0, 0)
        self._contingency: Contingency | None = None
        self._begun_with_w = 1.0

    def target_w(self, now: Context, step: GroupStep) -> float:
        assert isinstance(now.form, Reserve)
        start_s, end_s = now.start_s or 0, now.until_s or 0
        if self._event != (now.id, start_s, end_s):
            if step.unix_s < self._event[2]:  # it replaces one that still runs
                uncut_w = self._baseline_w(step)
            elif step.unix_s - start_s > _LATE_S:
                uncut_w = step.controller.view.usual_w(step.unix_s)
            else:
                uncut_w = step.power_w + step.held_w * (step.first_step_s > start_s)  # an earlier hub may have begun it
            lasting_s = min(end_s - step.unix_s, Reserve.LONGEST_S)
            self._contingency = Contingency(step.controller, step.unix_s, uncut_w, 0, lasting_s)
            self._event, self._begun_with_w = (now.id, start_s, end_s), step.nameplate_w
        return max(self._baseline_w(step) - now.form.power_w * step.share, 0.0)

    def _baseline_w(self, step: GroupStep) -> float:
        assert self._contingency is not None
        return self._contingency.baseline_w(step.unix_s) * step.nameplate_w / self._begun_with_w
