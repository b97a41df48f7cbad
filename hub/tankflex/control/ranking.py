"""Share out an amount of power, the most urgent heater first."""

from dataclasses import dataclass

import numpy as np

from tankflex.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Situation:
    """What a ranking is asked about: the calling heaters."""

    local_h: float
    step_s: float
    rows: Ints
    held: Bools  # follows `rows`
    mean_c: Floats  # of the whole fleet
    left_h: Floats  # follows `rows`: before the 24 h rule ends a hold
    waits_for_price: Bools  # follows `rows`
    worn: Floats | None  # follows `rows`: the used share of a day's openings. None unless a target is followed


@dataclass(frozen=True)
class Ranks:
    """Each array follows the situation's rows."""

    urgency: Floats
    must_heat: Bools  # comfort forbids a hold, and ends a running one
    cold_l_per_kwh_h: Floats  # what waiting is expected to cost, to set against a price
    least_w: float = 0.0  # the power that they get together, whatever the limit


@dataclass(frozen=True)
class Callers:
    """The heaters whose thermostats call for heat. No other can be controlled."""

    rows: Ints
    load_w: Floats
    held: Bools
    heard: Bools
    free: Bools  # may be open after this step
    ranks: Ranks

    @classmethod
    def none(cls) -> "Callers":
        floats, bools = np.zeros(0), np.zeros(0, dtype=bool)
        return cls(np.zeros(0, dtype=np.intp), floats, bools, bools, bools, Ranks(floats, bools, floats))

    def only(self, which: Bools) -> "Callers":
        urgency, must_heat, cost, least_w = vars(self.ranks).values()
        ranks = Ranks(urgency[which], must_heat[which], cost[which], least_w)
        return Callers(
            self.rows[which], self.load_w[which], self.held[which], self.heard[which], self.free[which], ranks
        )

    def power_w(self, which: Bools) -> float:
        return float(self.load_w @ which)

    def least_urgent(self, power_w: float) -> Bools:
        """Free heaters that come to this power, to the nearest one."""
        chosen = np.zeros(len(self.rows), dtype=bool)
        if power_w > 0:
            bids = np.flatnonzero(self.free)
            bids = bids[np.argsort(self.ranks.urgency[bids], kind="stable")]
            chosen[bids] = np.cumsum(self.load_w[bids]) - self.load_w[bids] / 2 < power_w
        return chosen

    def share(self, room_w: float, release_w: float, waits: Bools) -> Bools:
        """Who may heat. All must fit in `room_w`; a held heater also waits until the total is under `release_w`."""
        closed = ~self.free
        if self.load_w.sum() <= min(room_w, release_w):
            return closed | ~waits
        fixed_w, bids = self.power_w(closed), np.flatnonzero(self.free & ~waits)
        bids = bids[np.argsort(-self.ranks.urgency[bids], kind="stable")]
        load_w, held = self.load_w[bids], self.held[bids]
        fits = fixed_w + np.cumsum(load_w) <= room_w
        released_w = load_w * (held & fits)
        before_w = fixed_w + load_w @ (fits & ~held) + np.cumsum(released_w) - released_w
        closed[bids] = fits & (~held | (before_w < release_w))
        return closed
