"""Notices a supply that something else cuts: a time switch, a ripple relay, or the owner.

Such a heater is silent for hours, as a hot tank would be, and then runs for long. So does a tank whose household comes
home and takes a bath. Points are given for what a household would hardly do, and they run out in a few days.
"""

import numpy as np

from tankflex.estimate.thermostat import Cycles, Events
from tankflex.model.arrays import Bools, Floats
from tankflex.model.draws import HOURLY_SHARE
from tankflex.model.heater import Nameplates
from tankflex.model.memory import Remembers
from tankflex.model.slots import hours_in_slots

_LONG_RUN_BANDS = 1.8  # a long run holds this many times the band's heat,
_LONG_RUN_SHARE = 0.2  # and this share of the tank's
_MAIN_RUN_SHARE = 0.45  # of a day's energy
_BUSY_SHARE = 0.3  # of a typical day's use falls into a silence that is more than a night

# No hot tank rests this many of its nameplate's pauses. Once its own longest pause is known, less will do.
_IMPOSSIBLE_PAUSES, _UNLIKELY_PAUSES = 2.5, 1.3
_UNUSUAL_PAUSES = 1.8  # of its own longest
_KNOWN_AFTER_H = 7 * 24
_PUNCTUAL_H = 0.05
_VARYING_SHARE, _DEEP_SHARE = 0.05, 0.5

_POINTS_IMPOSSIBLE, _POINTS_PUNCTUAL, _POINTS_UNUSUAL, _POINTS_UNPOWERED = 4.5, 1.6, 1.6, 1.2
_FOUND_POINTS, _MOST_POINTS = 3.0, 5.0
_POINTS_LOST_PER_H = 0.7 / 24
_POINTS_LOST_IF_NATURAL = 1.0  # for a long run at a new time, or a cut-in at a time that had seemed to be cut off
_MEMORY_H = 7 * 24


class Supply(Remembers):
    PER_HEATER = (
        "points",
        "back_at_h",
        "silent_h",
        "last_run_wh",
        "longest_pause_h",
        "watched_h",
        "used_wh",
        "used_in_h",
    )

    def __init__(self, plates: Nameplates) -> None:
        self._pause_h = plates.band_wh / plates.loss_w
        self._tank_wh = plates.wh_per_l * plates.volume_l
        self._long_run_wh = np.maximum(_LONG_RUN_BANDS * plates.band_wh, _LONG_RUN_SHARE * self._tank_wh)
        self.points = np.zeros(plates.count)
        self.back_at_h = np.full((plates.count, 2), np.nan)  # the times of day of the last two suspect cut-ins
        self.silent_h = np.zeros(plates.count)  # before the last of them
        self.last_run_wh = np.zeros(plates.count)  # and after it
        self.longest_pause_h = np.zeros(plates.count)
        self.watched_h = np.zeros(plates.count)
        self.used_wh, self.used_in_h = np.zeros(plates.count), np.zeros(plates.count)  # both fade

    @property
    def cut(self) -> Bools:
        return self.points >= _FOUND_POINTS

    def doubted(self, idle_s: Floats) -> Bools:
        """Whose silence does not show a hot tank."""
        return np.asarray(self.cut | (idle_s > 3600 * self._impossible_h()))

    def learn(self, events: Events) -> None:
        self.points[events.unpowered] = np.minimum(self.points[events.unpowered] + _POINTS_UNPOWERED, _MOST_POINTS)
        if len(events.cycles.rows):
            self._judge(events.cycles, events.local_h)

    def _impossible_h(self) -> Floats:
        unlikely_h = np.maximum(_UNLIKELY_PAUSES * self._pause_h, _UNUSUAL_PAUSES * self.longest_pause_h)
        impossible_h = _IMPOSSIBLE_PAUSES * self._pause_h
        return np.where(self.watched_h > _KNOWN_AFTER_H, np.minimum(unlikely_h, impossible_h), impossible_h)

    def _judge(self, cycles: Cycles, local_h: float) -> None:
        rows, cycle_h, cut_in_h = cycles.rows, cycles.idle_h + cycles.call_h, local_h - cycles.call_h
        kept = np.exp(-cycle_h / _MEMORY_H)
        self.used_wh[rows] = self.used_wh[rows] * kept + cycles.heated_wh
        self.used_in_h[rows] = self.used_in_h[rows] * kept + cycle_h
        daily_wh = 24 * self.used_wh[rows] / np.maximum(self.used_in_h[rows], 24)
        # What a hold of ours has added to the run says nothing of the silence before it.
        long_run = (
            cycles.heated_wh - daily_wh / 24 * cycles.call_h * (1 - cycles.heating_share) > self._long_run_wh[rows]
        )
        busy = hours_in_slots(cut_in_h - cycles.idle_h, cut_in_h) @ HOURLY_SHARE.ravel() > _BUSY_SHARE
        suspect = long_run & busy & (cycles.heated_wh > _MAIN_RUN_SHARE * daily_wh)

        at_h = cut_in_h % 24
        punctual = (np.abs((at_h[:, None] - self.back_at_h[rows] + 12) % 24 - 12) < _PUNCTUAL_H).any(axis=1)
        # A household that is as punctual as a clock also uses the same each day, and seldom half of its tank.
        varies = np.abs(cycles.heated_wh - self.last_run_wh[rows]) > _VARYING_SHARE * cycles.heated_wh
        punctual &= varies | (cycles.heated_wh > _DEEP_SHARE * self._tank_wh[rows])
        unusual = (self.watched_h[rows] > _KNOWN_AFTER_H) & (
            cycles.idle_h > _UNUSUAL_PAUSES * self.longest_pause_h[rows]
        )
        gained = suspect * (_POINTS_PUNCTUAL * punctual + _POINTS_UNUSUAL * unusual)
        gained += _POINTS_IMPOSSIBLE * (long_run & (cycles.idle_h > self._impossible_h()[rows]))

        before_back_h = (self.back_at_h[rows, 0] - at_h) % 24
        powered = (before_back_h > 10 * _PUNCTUAL_H) & (before_back_h < 0.8 * np.minimum(self.silent_h[rows], 16))
        lost = _POINTS_LOST_PER_H * cycle_h + _POINTS_LOST_IF_NATURAL * ((suspect | powered) & (gained == 0))
        self.points[rows] = np.minimum(np.maximum(self.points[rows] - lost, 0) + gained, _MOST_POINTS)

        back = rows[suspect]
        self.back_at_h[back] = np.column_stack([at_h[suspect], self.back_at_h[back, 0]])
        self.silent_h[back], self.last_run_wh[back] = cycles.idle_h[suspect], cycles.heated_wh[suspect]
        natural = rows[gained == 0]
        self.longest_pause_h[natural] = np.maximum(self.longest_pause_h[natural], cycles.idle_h[gained == 0])
        self.watched_h[rows] += cycle_h
