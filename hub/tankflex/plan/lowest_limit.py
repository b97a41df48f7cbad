"""The search for the lowest limit that a budget of cold water allows."""

from dataclasses import dataclass

import numpy as np

from tankflex.model.arrays import Bools, Floats
from tankflex.plan.comfort import Budget
from tankflex.plan.projection import Projection

_TRIED = 10, 6  # limits in the first round, and between the best two of them
_REAL_OVER_PROJECTED = 1.7  # real draws bunch, and so do the homes that need power (field and standard fleets, seed 1)


@dataclass(frozen=True)
class Option:
    """A limit, and what is expected under it."""

    limit_w: float | None
    power_w: Floats
    spent: float
    """The share of cold litres that counts against the budget."""
    added_share: float
    """And that of the whole fleet."""


@dataclass(frozen=True)
class Peak:
    """Where a limit applies. The arrays follow the projection's quarter-hours."""

    counted: Bools
    other_w: Floats

    def room_w(self, limits_w: Floats) -> Floats:
        return np.where(self.counted, limits_w[:, None] - self.other_w, np.inf)


def options_within(budget: Budget, projection: Projection, peak: Peak, least_w: float, most_w: float) -> list[Option]:
    """The limits tried that keep the budget, from no limit down to the lowest."""
    limits_w = np.linspace(most_w, least_w, _TRIED[0])
    allowed: list[Option] = []
    for _ in _TRIED:
        room_w = peak.room_w(np.append(np.inf, limits_w))
        projected = projection.run(room_w)
        added_l = _REAL_OVER_PROJECTED * (projected.cold_l - projected.cold_l[0])
        spent, added = budget.spent(added_l, projection.drawn_l), added_l.sum(axis=1) / projection.drawn_l.sum()
        kept = int(np.append(spent > budget.share, True).argmax())
        tried = [None, *limits_w.tolist()]
        found = [Option(tried[row], projected.power_w[row], spent[row], added[row]) for row in range(kept)]
        allowed += found[bool(allowed) :]
        if not 1 < kept <= len(limits_w):
            break
        limits_w = np.linspace(limits_w[kept - 2], limits_w[kept - 1], _TRIED[1] + 2)[1:-1]
    return allowed
