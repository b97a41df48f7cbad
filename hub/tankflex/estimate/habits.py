"""Each home's litres an hour at 40 °C, by slot.

A rate is the prior for the household's size times three learned factors: the fleet's for that slot, the home's for
the whole day, and the home's for that slot. Each is litres seen over litres expected, shrunk towards 1.
"""

import numpy as np

from tankflex.model.arrays import Amount, Floats, Ints
from tankflex.model.draws import HOURLY_SHARE, daily_l
from tankflex.model.heater import Nameplates
from tankflex.model.memory import Remembers
from tankflex.model.slots import SLOTS

PRIOR_SCALE = 1.3  # the prior's litres are from the tank, at about 49 °C

_SHARE = HOURLY_SHARE.ravel()
_BUSY = 24 * _SHARE
_WEEK_WEIGHT = np.repeat([5 / 7, 2 / 7], 24)
_ALL = slice(None)

_SLOT_SPREAD_L = 22.0  # the variance for each expected litre in a slot, in homes with routines
_FLEET_PRIOR_L = 1000.0  # this many litres of evidence weigh as much as the prior
# Evidence fades by 1/e after a slot has come round this many times.
_HOME_MEMORY_H = 15.0
_FLEET_MEMORY_H = 5.0
_UNTIMED_GAIN = 0.7
_LEVEL_MEMORY_H = 15 * 24


class Shrinkage(Remembers):
    """How far a home's own past is to be trusted, judged by how well past deviations have foretold new ones.

    Where homes have firm routines it is trusted at once. Where days are alike only by chance it is mostly ignored.
    """

    FLEET_WIDE = ("covariance_l2", "scale_l2")
    _MOST_VARIANCE = 3.0
    _PRIOR_L2 = 1e5  # about ten home-weeks

    def __init__(self, prior_variance: float) -> None:
        self._prior_variance = prior_variance
        self.covariance_l2 = 0.0
        self.scale_l2 = 0.0

    def prior_l(self, spread_l: float) -> float:
        """The litres of evidence that weigh as much as the prior, if each expected litre adds this variance."""
        variance = (self.covariance_l2 + self._prior_variance * self._PRIOR_L2) / (self.scale_l2 + self._PRIOR_L2)
        return spread_l / min(max(variance, 1e-3), self._MOST_VARIANCE)

    def learn(self, past: tuple[Floats, Floats], new: tuple[Floats, Floats], kept: float, busy: Amount = 1.0) -> None:
        """Each pair is litres seen and litres expected."""
        self.covariance_l2 = self.covariance_l2 * kept + float(np.sum((past[0] - past[1]) * (new[0] - new[1])))
        self.scale_l2 = self.scale_l2 * kept + float(np.sum(past[1] * new[1] / busy))


class Habits(Remembers):
    PER_HEATER = ("seen_l", "watched_h", "level", "total_l", "total_days")
    FLEET_WIDE = ("fleet_seen_l", "fleet_prior_l")
    PARTS = ("by_home", "by_slot")

    def __init__(self, plates: Nameplates) -> None:
        self._daily_l = PRIOR_SCALE * daily_l(plates.residents)
        self.seen_l = np.zeros((plates.count, SLOTS), dtype=np.float32, order="F")
        self.watched_h = np.zeros((plates.count, SLOTS), dtype=np.float32, order="F")
        self.level = np.ones(plates.count)  # the home's use against others of its size
        self.total_l = np.zeros(plates.count)
        self.total_days = np.zeros(plates.count)  # in which that was drawn; an hour counts by how busy it is
        self.fleet_seen_l = np.zeros(SLOTS)
        self.fleet_prior_l = np.zeros(SLOTS)
        self.by_home = Shrinkage(prior_variance=0.15)
        self.by_slot = Shrinkage(prior_variance=1.0)

    def l_per_h(self, rows: Ints | slice = _ALL, slots: Ints | slice = _ALL) -> Floats:
        """Rates by (home, slot)."""
        usual = np.outer(self._fleet_share()[slots].astype(np.float32), self._home_l(rows).astype(np.float32)).T
        seen_l, watched_h = self.seen_l[:, slots][rows], self.watched_h[:, slots][rows]
        # A habit is a larger factor in a quiet hour than in a busy one.
        prior_l = (self.by_slot.prior_l(_SLOT_SPREAD_L) * _BUSY[slots]).astype(np.float32)
        return np.asarray(usual * (prior_l + seen_l) / (prior_l + usual * watched_h))

    def daily_l(self, rows: Ints | slice = _ALL) -> Floats:
        return self._home_l(rows) * float(self._fleet_share() @ _WEEK_WEIGHT)

    def doubt_l(self, spread_l: float) -> Floats:
        """The variance that each expected litre adds over a day, because the home's level is not yet known."""
        daily_l = self.daily_l()
        return np.asarray(spread_l * daily_l / (self.by_home.prior_l(spread_l) + daily_l * self.total_days))

    def learn(self, rows: Ints, drawn_l: Floats, hours: Floats, timed: Floats, weight: Floats, spread_l: float) -> None:
        """Take the litres that some homes drew, and the hours in which they did, both by slot.

        `timed` is how surely each slot's litres belong to it. A long hold gives a total and no times, so it teaches the
        home's level and leaves its hours nearly as they are. `weight` is how much each home's cycle counts at all.
        """
        fleet_share, fleet_hours = self._fleet_share(), hours.sum(axis=0) / len(self.level)
        fleet_day = float(fleet_share @ _WEEK_WEIGHT)
        fleet_kept = float(np.exp(-fleet_hours.sum() / 24 / _FLEET_MEMORY_H))
        kept = np.exp(-fleet_hours / _FLEET_MEMORY_H)
        self.fleet_seen_l = self.fleet_seen_l * kept + drawn_l.sum(axis=0)
        self.fleet_prior_l = self.fleet_prior_l * kept + self._daily_l[rows] @ hours * _SHARE

        slot_l, slot_h = drawn_l * timed * weight[:, None], hours * timed * weight[:, None]
        seen_l, watched_h, usual = self.seen_l[rows], self.watched_h[rows], np.outer(self._home_l(rows), fleet_share)
        self.by_slot.learn((seen_l, usual * watched_h), (slot_l, usual * slot_h), fleet_kept, _BUSY)
        kept = np.exp(-slot_h / _HOME_MEMORY_H)
        # What is not timed moves all of the hold's hours up or down together, and makes none of them surer.
        surprise_l = (drawn_l - self.l_per_h(rows) * hours) * (1 - timed) * weight[:, None] * _UNTIMED_GAIN
        self.seen_l[rows] = np.maximum(seen_l * kept + slot_l + surprise_l, 0)
        self.watched_h[rows] = watched_h * kept + slot_h

        like_fleet_l = self._daily_l[rows] * fleet_day
        new_l, new_days = weight * drawn_l.sum(axis=1), weight * (hours @ fleet_share) / fleet_day
        total_l, total_days = self.total_l[rows], self.total_days[rows]
        self.by_home.learn((total_l, like_fleet_l * total_days), (new_l, like_fleet_l * new_days), fleet_kept)
        kept = np.exp(-weight * hours.sum(axis=1) / _LEVEL_MEMORY_H)
        self.total_l[rows] = total_l = total_l * kept + new_l
        self.total_days[rows] = total_days = total_days * kept + new_days
        prior_l = self.by_home.prior_l(spread_l)
        self.level[rows] = (prior_l + total_l) / (prior_l + like_fleet_l * total_days)

    def forget_hours(self, rows: Ints) -> Floats:
        """Drop what was learned of these homes' hours. Returns a typical household's rates for their level."""
        self.seen_l[rows] = self.watched_h[rows] = 0
        return np.outer(self.daily_l(rows), _SHARE)

    def _home_l(self, rows: Ints | slice) -> Floats:
        return np.asarray(self._daily_l[rows] * self.level[rows])

    def _fleet_share(self) -> Floats:
        return np.asarray(_SHARE * (_FLEET_PRIOR_L + self.fleet_seen_l) / (_FLEET_PRIOR_L + self.fleet_prior_l))
