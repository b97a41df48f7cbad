"""Turns any number of limits into the one that a controller or a pool keeps."""

import math
from collections.abc import Sequence

from tankflex.control.limit import QUARTER_S
from tankflex.service.programs.constraints import Limit


def tightest(limits: Sequence[Limit]) -> Limit | None:
    return min(reversed(limits), key=lambda limit: limit.room_w, default=None)


class CombinedLimit:
    """The heaters get the least room that any limit leaves them, so every limit holds.

    A controller meters a quarter-hour against one figure. It is given the lowest limit, and the gap between that and
    the room as the site's other load. So it adds up the room as it was at each moment, and not as it is at the end.
    """

    def __init__(self) -> None:
        self._quarter = self._limit_w = math.inf

    def keywords(self, limits: Sequence[Limit], heaters_w: float, unix_s: float) -> tuple[float | None, float | None]:
        """`limit_w` and `site_w`."""
        limit_w = min((limit.watts for limit in limits), default=None)
        metered = any(limit.meter for limit in limits)
        if metered and self._quarter == unix_s // QUARTER_S:  # a higher figure would count the past as saved energy
            limit_w = min(limit_w or 0, self._limit_w)
        self._quarter, self._limit_w = unix_s // QUARTER_S, math.inf if limit_w is None else limit_w
        return limit_w, heaters_w + self._limit_w - min(limit.room_w for limit in limits) if metered else None
