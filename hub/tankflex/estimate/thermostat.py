"""From raw readings to what each thermostat did. Every estimator starts from this."""

from dataclasses import dataclass

import numpy as np

from tankflex.model.arrays import Bools, Floats, Ints
from tankflex.model.heater import Nameplates
from tankflex.model.memory import Remembers

_ON_SHARE = 0.15  # of nameplate power: above CT noise, below a 240 V element on 120 V
LONGEST_BRIDGED_GAP_S = 660  # one missed step of the slowest kind; over a longer gap a whole run could hide
_CLOSING_TIME_S = 200  # for a lost command to be repeated, before a dark heater counts as satisfied
_POWER_LEARNING_S = 1800


@dataclass(frozen=True)
class Cycles:
    """Cycles that have just ended, each seen whole from one cut-out to the next."""

    rows: Ints
    idle_h: Floats
    call_h: Floats  # from cut-in to cut-out, holds included
    heated_wh: Floats
    heating_share: Floats  # of the call
    last_run_h: Floats  # the heating that led up to the cut-out, without a break


@dataclass(frozen=True)
class Events:
    """What happened since the previous step. A short run may both cut in and cut out."""

    local_h: float
    step_s: float
    heated_wh: Floats
    steady_w: Floats  # the power of heaters that were on at this reading and the one before, and else 0
    cut_in: Ints
    unseen_h: Floats  # for each cut-in, how much earlier it may really have been
    cut_out: Ints
    unpowered: Ints  # cut-outs that no heating led up to: the relay closed, and nothing came on
    cycles: Cycles


class Thermostats(Remembers):
    """Follows each thermostat's call for heat, which lasts unseen while the relay is open."""

    PER_HEATER = (
        *("calling", "heating", "element_w", "idle_s", "call_s", "heated_wh", "whole"),
        *("silent_s", "blind_s", "assumed_wh", "dark_s", "run_s", "idle_w"),
    )

    def __init__(self, plates: Nameplates) -> None:
        self._on_w = _ON_SHARE * plates.power_w
        self.calling = np.zeros(plates.count, dtype=bool)
        self.heating = np.zeros(plates.count, dtype=bool)
        self.element_w = plates.power_w.copy()  # learned
        self.idle_s = np.zeros(plates.count)  # of this cycle, as are the next three
        self.call_s = np.zeros(plates.count)
        self.heated_wh = np.zeros(plates.count)
        self.whole = np.zeros(plates.count, dtype=bool)  # seen without a gap since a cut-out
        self.silent_s = np.full(plates.count, np.inf)  # since the last reading
        self.blind_s = np.zeros(plates.count)  # since the last reading through a closed relay
        self.assumed_wh = np.zeros(plates.count)  # credited during the present silence
        self.dark_s = np.zeros(plates.count)  # calling and said to be closed, yet not heating
        self.run_s = np.zeros(plates.count)  # of heating without a break
        self.idle_w = np.zeros(plates.count)  # learned: what the meter reads while the element is off

    def read(self, local_h: float, step_s: float, power_w: Floats, energy_wh: Floats, closed: Bools) -> Events:
        seen = ~np.isnan(power_w)
        on = power_w > self._on_w
        self.silent_s += step_s
        self.blind_s += step_s
        bridged = self.silent_s <= LONGEST_BRIDGED_GAP_S
        heated_wh = self._heated_wh(step_s, np.where(seen, on, self.heating & closed), energy_wh, seen, bridged)
        self._learn_power(step_s, power_w, np.flatnonzero(on))
        self.idle_w += np.where(seen & ~on, power_w - self.idle_w, 0) * min(step_s / _POWER_LEARNING_S, 0.2)

        # After a long gap nothing is known of this cycle, except that a hold keeps a call alive.
        self.whole &= bridged
        forgotten = seen & ~bridged & (closed | on)
        ran = seen & bridged & (heated_wh > self._on_w * max(step_s, 60) / 3600)
        was_calling = self.calling & ~forgotten
        cut_in = ~was_calling & (on | ran)

        # Darkness is a cut-out only if heating led up to it. Straight after a hold, the relay may still be open.
        dark = seen & closed & ~on
        self.dark_s = (self.dark_s + step_s) * (was_calling & closed & ~on)
        overdue = dark & (self.dark_s > _CLOSING_TIME_S) & ~(self.heating | ran)
        cut_out = dark & (was_calling | cut_in) & (self.heating | ran | overdue)
        self.whole &= ~overdue

        self.idle_s += step_s * ~was_calling
        self.call_s += step_s * was_calling
        self.heated_wh += heated_wh
        self.run_s = (self.run_s + step_s) * (heated_wh > 0)
        ended, began = np.flatnonzero(cut_out | (forgotten & ~on)), np.flatnonzero(cut_in)
        cycles = self._cycles(ended[self.whole[ended]])
        unseen_h = np.where(forgotten[began], 0, self.blind_s[began] / 3600)

        restarted = np.flatnonzero(cut_out | forgotten)
        self.idle_s[restarted] = self.call_s[restarted] = self.heated_wh[restarted] = 0
        self.whole |= cut_out & ~overdue
        self.calling = (was_calling | cut_in) & ~cut_out
        steady_w = np.where(on & self.heating, power_w, 0)
        self.heating = np.where(seen, on, self.heating & closed)
        self.silent_s[seen] = 0
        self.blind_s[seen & (closed | on)] = 0
        return Events(local_h, step_s, heated_wh, steady_w, began, unseen_h, ended, np.flatnonzero(overdue), cycles)

    def _cycles(self, rows: Ints) -> Cycles:
        call_h, heated_wh = self.call_s[rows] / 3600, self.heated_wh[rows]
        heating_share = np.minimum(heated_wh / self.element_w[rows] / np.maximum(call_h, 1e-6), 1)
        return Cycles(rows, self.idle_s[rows] / 3600, call_h, heated_wh, heating_share, self.run_s[rows] / 3600)

    def _heated_wh(self, step_s: float, on: Bools, energy_wh: Floats, seen: Bools, bridged: Bools) -> Floats:
        """The metered energy where there is any, and otherwise what the element's state implies."""
        full_wh = self.element_w * (step_s / 3600)
        # A thermostat switches midway through a step on average. The relay switches at its start.
        share = np.where(on, np.where(self.calling, 1, 0.5), 0.5 * (self.heating & self.calling))
        implied_wh = full_wh * share * bridged
        metered = ~np.isnan(energy_wh)
        covers_gap = energy_wh > 1.3 * full_wh
        heated_wh = np.where(metered, np.maximum(energy_wh - covers_gap * self.assumed_wh, 0), implied_wh)
        self.assumed_wh = (self.assumed_wh + implied_wh) * ~(metered | seen)
        idle_noise = ~on & ~self.heating & (heated_wh < full_wh * _ON_SHARE / 4 + 1.5 * self.idle_w * (step_s / 3600))
        return np.asarray(heated_wh * ~idle_noise)

    def _learn_power(self, step_s: float, power_w: Floats, rows: Ints) -> None:
        # Clipped, so that one wild reading does little harm.
        error_w = np.clip(power_w[rows] - self.element_w[rows], -self.element_w[rows], self.element_w[rows])
        self.element_w[rows] += error_w * min(max(step_s, 1) / _POWER_LEARNING_S, 0.2)
