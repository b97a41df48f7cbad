"""What an owner would want to know. Each finding needs steady readings, and ends when its evidence does."""

import numpy as np

from tankflex.estimate.thermostat import Events, Thermostats
from tankflex.estimate.traits import QUIET_LOSS_RATIO
from tankflex.model.arrays import Bools, Floats, Ints
from tankflex.model.draws import daily_l
from tankflex.model.heater import Nameplates
from tankflex.model.memory import Remembers

NOBODY_HOME = "nobody-home"
LEAK = "leak"
FAILED_ELEMENT = "failed-element"
STUCK_THERMOSTAT = "stuck-thermostat"
SUPPLY_CUT = "supply-cut"  # `supply.py` finds it

_NOBODY_HOME_S = 30 * 3600  # with nothing but standing loss
_LEAK_S = 48 * 3600  # without one long pause, by day or night
# A pause is long if such a leak would have ended it, but never counts as long or as short beyond these bounds.
_LEAK_W, _LONG_PAUSE_S = 400.0, (1.5 * 3600, 3.5 * 3600)
_RESTING_LOSS_RATIO = 5  # short runs that average under this many times the typical loss only slow a pause
_DEAD_PAUSES = 2.5  # such pauses without any heating: enough for a wide band on a well-lagged tank
# An element has failed when, for a day, the power is under this share of the lowest that the heater had in health.
# Nameplates are often wrong, and some heaters have two levels, so the nameplate alone cannot say.
_WEAK_SHARE = 0.6
_WEAK_S = 24 * 3600
_FIRST_HEATING_S = 45 * 60  # shows the healthy power
_LEVEL_S = 600  # a lower power that lasts this long, and then ends by itself, is a healthy level too
# Heated without a cut-out or a break. A small element in a busy home can run for most of a day.
_STUCK_TANKFULS, _STUCK_DAYS_USE = 2.0, 3.0


class Findings(Remembers):
    PER_HEATER = (
        "unused_s",
        "restless_s",
        "rested_s",
        "unheated_s",
        "unbroken_wh",
        "smallest_wh",
        "heated_s",
        "healthy_w",
        "weak_w",
        "weak_s",
        "weak_run_s",
    )

    def __init__(self, plates: Nameplates, thermostats: Thermostats) -> None:
        self._plates = plates
        self._thermostats = thermostats
        self._standing_s = plates.band_wh / plates.loss_w * 3600
        self.smallest_wh = plates.band_wh.copy()  # of the cycles
        self.unused_s = np.zeros(plates.count)
        self.restless_s = np.zeros(plates.count)
        self.rested_s = np.zeros(plates.count)
        self.unheated_s = np.zeros(plates.count)
        self.unbroken_wh = np.zeros(plates.count)
        self.heated_s = np.zeros(plates.count)
        self.healthy_w = plates.power_w.copy()
        self.weak_w = np.zeros(plates.count)  # the last reading, while all are weak
        self.weak_s, self.weak_run_s = np.zeros(plates.count), np.zeros(plates.count)  # since then; and of heating
        day_wh = daily_l(plates.residents) * plates.wh_per_l
        self._stuck_wh = _STUCK_TANKFULS * plates.wh_per_l * plates.volume_l + _STUCK_DAYS_USE * day_wh

    def update(self, events: Events) -> None:
        thermostats, cycles = self._thermostats, events.cycles
        watched_s = min(events.step_s, 600) * (thermostats.blind_s == 0)
        self.unused_s += watched_s
        cycle_h = cycles.idle_h + cycles.call_h
        self.unused_s[cycles.rows[cycles.heated_wh > QUIET_LOSS_RATIO * self._plates.loss_w[cycles.rows] * cycle_h]] = 0
        self.unheated_s = (self.unheated_s + watched_s) * (events.heated_wh == 0)
        self.smallest_wh[cycles.rows] = np.minimum(self.smallest_wh[cycles.rows], cycles.heated_wh)
        long_pause_s = np.clip(self.smallest_wh * (3600 / _LEAK_W), *_LONG_PAUSE_S)
        used_s = events.heated_wh * 3600 / (_RESTING_LOSS_RATIO * self._plates.loss_w)
        self.rested_s = np.clip(self.rested_s + watched_s - used_s, 0, 2 * long_pause_s)
        paused = np.maximum(self.rested_s, thermostats.blind_s) > long_pause_s
        self.restless_s = (self.restless_s + watched_s) * ~paused
        self.unbroken_wh += events.heated_wh
        self.unbroken_wh[events.cut_out] = 0
        self.unbroken_wh *= ~paused
        self.weak_s += watched_s * (self.weak_w > 0)
        rows = np.flatnonzero(events.steady_w)
        self._watch_power(rows, events.steady_w[rows], min(events.step_s, 600))

    def _watch_power(self, rows: Ints, power_w: Floats, step_s: float) -> None:
        self.heated_s[rows] += step_s
        healthy_w = np.minimum(self.healthy_w[rows], self._plates.power_w[rows])
        healthy_w = np.where(self.heated_s[rows] <= _FIRST_HEATING_S, np.minimum(healthy_w, power_w), healthy_w)
        weak = power_w < _WEAK_SHARE * healthy_w
        second_level = ~weak & (self.weak_run_s[rows] >= _LEVEL_S) & (self.weak_s[rows] < _WEAK_S)
        self.healthy_w[rows] = np.where(second_level, self.weak_w[rows], healthy_w)
        self.weak_w[rows] = power_w * weak
        self.weak_s[rows] *= weak
        self.weak_run_s[rows] = (self.weak_run_s[rows] + step_s) * weak

    def present(self) -> dict[str, Bools]:
        thermostats = self._thermostats
        dead = self.unheated_s > np.maximum(_DEAD_PAUSES * self._standing_s, _NOBODY_HOME_S)
        stuck = self.unbroken_wh > self._stuck_wh
        failed = dead | ((self.weak_s > _WEAK_S) & (self.weak_run_s >= _LEVEL_S))
        return {
            NOBODY_HOME: (self.unused_s > _NOBODY_HOME_S) & ~thermostats.calling & ~failed,
            LEAK: (self.restless_s > _LEAK_S) & ~stuck,
            FAILED_ELEMENT: failed,
            STUCK_THERMOSTAT: stuck,
        }
