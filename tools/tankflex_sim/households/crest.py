"""The CREST Demand Model's occupancy and hot-water model (McKenna and Thomson, 2016), on tables that the user supplies.

The tables are GPL-3.0 and are not shipped. They are the workbook's sheets, each saved as a CSV file.
"""

import numpy as np

from tankflex.model.arrays import Floats, Ints
from tankflex_sim.households.crest_tables import MOST_RESIDENTS, PERIODS, CrestTables
from tankflex_sim.households.events import MINUTES, is_weekend, no_draws


class CrestDays:
    """Days are independent: a home has no habits, and keeps only its fixtures."""

    def __init__(self, tables: CrestTables, residents: Ints, seed: int, weekends: bool = True) -> None:
        self._tables = tables
        self._residents = np.clip(residents, 1, MOST_RESIDENTS)
        self._seed, self._weekends = seed, weekends
        rng = np.random.default_rng([seed, 0])
        self._owned = [rng.random(len(residents)) < fixture.owned_share for fixture in self._tables.fixtures]

    def __call__(self, day: int) -> Floats:
        rng = np.random.default_rng([self._seed, 1, day])
        weekend, homes = int(self._weekends and is_weekend(day)), len(self._residents)
        active = np.zeros((PERIODS, homes), dtype=np.intp)
        for residents in np.unique(self._residents):
            alike = self._residents == residents
            active[:, alike] = self._active_occupants(int(residents), weekend, int(alike.sum()), rng)

        day_l = no_draws(homes)
        for fixture, owned in zip(self._tables.fixtures, self._owned, strict=True):
            left_l, resting_min = np.zeros(homes), np.zeros(homes)
            for minute in range(MINUTES):
                period = minute // 10
                if minute % 10 == 0:
                    awake = active[period] > 0
                    chance = fixture.activity[weekend, active[period], period] * fixture.start_chance * (owned & awake)
                resting_min -= left_l == 0
                starts = np.flatnonzero((rng.random(homes) < chance) & (left_l == 0) & (resting_min < 0))
                left_l[starts] = rng.poisson(fixture.mean_l, len(starts))
                resting_min[starts] = fixture.restart_min
                flow_l = np.minimum(left_l, fixture.flow_l_per_min) * awake
                day_l[minute] += flow_l
                left_l -= flow_l
        return day_l

    def _active_occupants(self, residents: int, weekend: int, homes: int, rng: np.random.Generator) -> Ints:
        """A Markov chain in ten-minute steps, over how many are at home and how many are awake."""
        occupancy = self._tables.occupancy[residents, weekend]
        at_home, awake = np.divmod(np.arange((residents + 1) ** 2), residents + 1)
        never_empty = rng.random(homes) < occupancy.never_empty_share
        allowed = ~(never_empty[:, None] & (at_home == 0))
        stuck_state = np.where(never_empty, residents + 2, 0)  # one at home and awake, or nobody

        states = np.empty((PERIODS, homes), dtype=np.intp)
        chances = np.broadcast_to(occupancy.start, allowed.shape)
        for period in range(PERIODS):
            cumulative = np.cumsum(chances, axis=1)
            drawn = (cumulative <= rng.random((homes, 1)) * cumulative[:, -1:]).sum(axis=1)
            states[period] = np.where(cumulative[:, -1] > 0, drawn, stuck_state)
            chances = occupancy.transitions[period, states[period]] * allowed
        return np.asarray(np.minimum(at_home, awake)[states])
