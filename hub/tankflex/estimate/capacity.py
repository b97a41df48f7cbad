"""How much each tank holds against its nameplate, and the reserve that its home has earned by running out.

The deepest debt of a cycle is a lower bound on the storage. Debts that pile up just under one value, and never pass it,
say that the tank was empty there.
"""

import numpy as np

from tankflex.estimate.stock import Stock
from tankflex.model.arrays import Floats, Ints
from tankflex.model.heater import Nameplates
from tankflex.model.memory import Remembers
from tankflex.model.tank import lukewarm_share, stratified_share

STORED_SHARE = 0.94  # of the nameplate's heat: the water under the element stays cold

_SIZES = np.linspace(0.55, 1.3, 16)  # against the nameplate
_PRIOR = np.exp(-0.5 * ((_SIZES - 1) / 0.07) ** 2) + 0.03 * np.exp(-0.5 * ((_SIZES - 0.9) / 0.2) ** 2)
_TELLING_SHARE = 0.3  # of the storage: a shallower debt says nothing
_KEPT_EACH_CYCLE = 0.98
_ODD_CYCLES = 0.02

_RAN_OUT_RESERVE = 0.04  # of the capacity, for each time that a tank probably ran out
_TOLD_RESERVE = 0.12  # and for each time that its household says so
_MOST_RESERVE = 0.4
_RESERVE_MEMORY_H = 21 * 24


class Capacity(Remembers):
    PER_HEATER = ("log_odds", "size", "size_variance", "reserve")

    def __init__(self, plates: Nameplates) -> None:
        self._heat_l = plates.heat_l
        self._mixed_share = 1 - lukewarm_share(plates.high_c)
        self._stratified_share = stratified_share(plates.high_c)
        self.log_odds = np.zeros((plates.count, len(_SIZES)), dtype=np.float32)
        size, variance = _moments(_PRIOR[None] / _PRIOR.sum())
        self.size, self.size_variance = np.repeat(size, plates.count), np.repeat(variance, plates.count)
        self.reserve = np.zeros(plates.count)

    def nameplate_l(self, mixing: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """What a tank of the nameplate's size gives before it runs cold."""
        stratified = self._stratified_share[rows]
        return np.asarray(self._heat_l[rows] * (stratified + mixing * (self._mixed_share[rows] - stratified)))

    def ran_short(self, row: int) -> None:
        self.reserve[row] = min(self.reserve[row] + _TOLD_RESERVE, _MOST_RESERVE)

    def learn(self, rows: Ints, cycle_h: Floats, deepest: Stock, foreseen: Stock, mixing: Floats) -> None:
        """Take each cycle's deepest debt, as its last run shows it and as the home's habits foresaw it."""
        self.reserve[rows] *= np.exp(-cycle_h / _RESERVE_MEMORY_H)
        telling = deepest.debt_l > _TELLING_SHARE * self._heat_l[rows]
        if not telling.any():
            return
        rows, deepest, foreseen = rows[telling], deepest[telling][:, None], foreseen[telling][:, None]
        storage_l = STORED_SHARE * self._heat_l[rows, None] * _SIZES
        capacity_l = self.nameplate_l(mixing[telling], rows)[:, None] * _SIZES
        blur_l = np.sqrt(deepest.variance_l2 + (0.03 * storage_l) ** 2)
        fits = _step((storage_l - deepest.debt_l) / blur_l)
        beyond = _step((deepest.debt_l - capacity_l) / blur_l)

        # Either this much was drawn, or more was wanted than the tank could give.
        doubt_l = np.sqrt(1.5 * foreseen.variance_l2) + blur_l
        drawn = _step((deepest.debt_l - foreseen.debt_l) / doubt_l)
        density = 1.7 * drawn * (1 - drawn) / doubt_l
        overdrawn = _step((foreseen.debt_l - (capacity_l + storage_l) / 2) / doubt_l) / (storage_l - capacity_l)
        likelihood = fits * (1 + beyond * overdrawn / np.maximum(density, 1e-9)) + _ODD_CYCLES

        log_odds = self.log_odds[rows] * _KEPT_EACH_CYCLE + np.log(likelihood)
        self.log_odds[rows] = np.maximum(log_odds - log_odds.max(axis=1, keepdims=True), -20)
        weights = np.exp(self.log_odds[rows]) * _PRIOR
        weights /= weights.sum(axis=1, keepdims=True)
        self.size[rows], self.size_variance[rows] = _moments(weights)
        ran_out = rows[(weights * beyond).sum(axis=1) > 0.5]
        self.reserve[ran_out] = np.minimum(self.reserve[ran_out] + _RAN_OUT_RESERVE, _MOST_RESERVE)


def _step(deviations: Floats) -> Floats:
    """Nearly the normal distribution's cumulative share."""
    return np.asarray(0.5 + 0.5 * np.tanh(0.85 * deviations))


def _moments(weights: Floats) -> tuple[Floats, Floats]:
    mean = weights @ _SIZES
    return mean, weights @ _SIZES**2 - mean**2 + 0.03**2
