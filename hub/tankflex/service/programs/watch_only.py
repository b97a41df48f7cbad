from collections.abc import Iterator
from typing import Literal

from tankflex.service.programs.base import Context, Program
from tankflex.service.programs.constraints import Constraint, OpenNoRelay


class Watch(Program):
    """Learn, and show what the other programs would do, but never open a relay."""

    TITLE = "Watch-only"

    kind: Literal["watch-only"]

    def summary(self) -> str:
        return "No relay is opened"

    def constraints(self, now: Context) -> Iterator[Constraint]:
        yield OpenNoRelay(now)
