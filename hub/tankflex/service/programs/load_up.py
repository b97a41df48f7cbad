from collections.abc import Iterator
from typing import Literal

from tankflex.service.programs.base import Context, Kind
from tankflex.service.programs.constraints import Constraint, Release


class LoadUp(Kind):
    """Set peak limits, prices and regulation aside, so that held heaters heat."""

    TITLE = "Load up"

    kind: Literal["load-up"]

    def constraints(self, now: Context) -> Iterator[Constraint]:
        yield Release(now)
