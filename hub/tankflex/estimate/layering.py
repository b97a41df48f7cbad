"""Whether each tank is stratified or mixed, from the smallest of its cycles.

A mixed tank must cool through its whole band before it cuts in, so no cycle holds less than the band times the volume.
In a stratified tank, inlet water reaches the thermostat after a small draw. Some stratified tanks happen to cut in as
late as a mixed one. The rest of the fleet then decides, and a tank on its own is given the benefit of the doubt.
"""

import numpy as np

from tankflex.model.arrays import Bools, Floats, Ints
from tankflex.model.heater import Nameplates
from tankflex.model.memory import Remembers

_MIXED_PRIOR = 0.1
_PRIOR_TANKS = 3.0
_STRATIFIED_CUT_IN = 0.55  # of the band's heat: the mean of simulated tanks, which span 0.05 to 1.15
_SURELY_STRATIFIED = 0.6
_FADE = 1.003  # with each cycle, so that a smallest cycle that never comes again is forgotten
_TELLING_CYCLES = 5
_BELIEVED = (0.3, 0.65)  # between these chances of being mixed, a tank is treated as partly so


class Layering(Remembers):
    PER_HEATER = ("smallest", "free_cycles", "cycles")
    FLEET_WIDE = ("mixed_share",)

    def __init__(self, plates: Nameplates) -> None:
        self._band_l = plates.band_l
        self.smallest = np.full((plates.count, 2), 9.0)  # the two smallest cycles, as shares of the band's heat
        self.free_cycles = np.zeros(plates.count)  # that were not held
        self.cycles = np.zeros(plates.count)
        self._odds: Floats = np.ones(plates.count)  # by which the tank's own cycles favour its being mixed
        self.mixing: Floats = np.zeros(plates.count)  # from 0 for stratified to 1 for mixed
        self.mixed_share = _MIXED_PRIOR

    def cut_in_l(self) -> Floats:
        """The debt at which each thermostat calls."""
        # Until its cycles tell otherwise, a tank is taken to cut in no later than its nameplate says.
        most = 1 + 0.45 * np.clip(self.free_cycles / _TELLING_CYCLES - 1, 0, 1)
        return np.asarray(np.minimum(self.smallest[:, 0], most) * self._band_l)

    def needs_free_cycle(self, rows: Ints) -> Bools:
        """Held cycles cannot tell. Until enough others have, every second call for heat should be left alone."""
        unknown = (self.free_cycles[rows] < _TELLING_CYCLES) & (self.smallest[rows, 1] > _SURELY_STRATIFIED)
        return np.asarray(unknown & (self.cycles[rows] % 2 == 1))

    def learn(self, rows: Ints, heated_l: Floats, free: Bools) -> None:
        """Take whole cycles. Two small ones are needed, as a lost reading can cut one short."""
        faded = self.smallest[rows] * np.where(free, _FADE, 1)[:, None]
        self.smallest[rows] = np.sort(np.column_stack([faded, heated_l / self._band_l[rows]]), axis=1)[:, :2]
        self.free_cycles[rows] += free
        self.cycles[rows] += 1
        self._odds[rows] = _odds_of_mixed(self.smallest[rows, 1], self.free_cycles[rows])
        # One round of expectation and maximisation for the fleet's share.
        self.mixed_share = float(self._chance().sum() + _MIXED_PRIOR * _PRIOR_TANKS) / (len(self._odds) + _PRIOR_TANKS)
        self.mixing = _believed(self._chance())

    def judge(self) -> None:
        """Work out anew what follows from the remembered values."""
        self._odds = _odds_of_mixed(self.smallest[:, 1], self.free_cycles)
        self.mixing = _believed(self._chance())

    def _chance(self) -> Floats:
        return self.mixed_share * self._odds / (self.mixed_share * self._odds + 1 - self.mixed_share)


def _believed(chance: Floats) -> Floats:
    return np.clip((chance - _BELIEVED[0]) / (_BELIEVED[1] - _BELIEVED[0]), 0, 1)


def _odds_of_mixed(smallest: Floats, free_cycles: Floats) -> Floats:
    """A small cycle tells at once. The lack of one tells only as free cycles add up."""

    def bell(middle: float, deviation: float) -> Floats:
        return np.asarray(np.exp(-0.5 * ((np.minimum(smallest, 1.3) - middle) / deviation) ** 2) / deviation)

    odds = (0.5 * bell(1.035, 0.04) + 0.5 * bell(1.05, 0.22) + 1e-6) / bell(_STRATIFIED_CUT_IN + 0.05, 0.35)
    trust = np.clip((free_cycles - 2) / (2 * _TELLING_CYCLES), 0, 1)
    return np.asarray(np.where((odds < 1) & (smallest < 1), odds, odds**trust))
