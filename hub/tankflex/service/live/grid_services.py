"""Runs the library's frequency services for one group: regulation, contingency reserve and droop."""

import math

from tankflex import Controller
from tankflex.control.controller import inside
from tankflex.model.arrays import Bools
from tankflex.model.slots import local_hours, slot_at
from tankflex.plan import Contingency, Droop, Regulation
from tankflex.plan.droop import Commitment
from tankflex.service.config import programs
from tankflex.service.config.programs import Event

DROOP_WINDOW_S = 300
_SHARE_STEP = 0.1  # a group whose share has changed by more, as when parts move, bids anew
_LATE_S = 150  # more than a step


class GridServices:
    """`share` is the group's part, by nameplate power, of a program or an event that is for the whole fleet."""

    def __init__(self) -> None:
        self.regulation: Regulation | None = None
        self.regulation_id = ""
        self.commitment: Commitment | None = None
        self._regulating: tuple[float | None, str] | None = None
        self._share = 1.0
        self._reserve: tuple[Event, Contingency] | None = None
        self._reserve_share = 1.0
        self._droop: tuple[programs.Droop, Droop] | None = None
        self._committed_s = -math.inf

    def regulation_w(
        self,
        controller: Controller,
        wanted: tuple[str, programs.Regulation] | None,
        share: float,
        signal: tuple[float, float] | None,
        fleet_w: float,
        unix_s: float,
    ) -> float | None:
        """The target, if there is a fresh signal. That is a time and a value."""
        if wanted is not None:
            program_id, program = wanted
            moved = program.band_w is not None and abs(share / self._share - 1) > _SHARE_STEP
            if moved or (program_id, (program.band_w, program.baseline)) != (self.regulation_id, self._regulating):
                self._share = share
                self.regulation = Regulation(program.band_w and program.band_w * share, program.baseline)
                self.regulation_id, self._regulating = program_id, (program.band_w, program.baseline)
        if self.regulation is None:
            return None
        # Without a signal it is still asked, so that its last hour gets a score.
        self.regulation.take(*(signal if wanted and signal else (-math.inf, 0.0)))
        return self.regulation.target_w(controller, unix_s, fleet_w)

    def reserve_w(
        self, controller: Controller, event: Event, share: float, fleet_w: float, unix_s: float
    ) -> float | None:
        moved = abs(share / self._reserve_share - 1) > _SHARE_STEP
        if self._reserve is None or self._reserve[0] != event or moved:
            if self._reserve and self._reserve[0].runs_at(unix_s):
                grown = share / self._reserve_share if self._reserve[0].group == event.group and moved else 1
                fleet_w = self._reserve[1].baseline_w(unix_s) * grown
            elif unix_s - event.start.timestamp() > _LATE_S:  # after a restart, what is measured may be cut already
                _, dispatch, zone = inside(controller)
                fleet_w = dispatch.method.estimator.expected_w(slot_at(local_hours(unix_s, zone)))
            self._reserve_share = share
            cut_w, lasting_s = (event.power_w or 0) * share, event.end.timestamp() - unix_s
            self._reserve = (
                event,
                Contingency(controller, unix_s, fleet_w, cut_w, min(lasting_s, programs.LONGEST_RESERVE_S)),
            )
        return self._reserve[1].target_w(unix_s)

    def commit(self, controller: Controller, program: programs.Droop | None, able: Bools, now_s: float) -> bool:
        """Call after each step. Returns whether `commitment` is new. Only the `able` devices are counted on."""
        if program is None or not able.any():
            ended, self.commitment, self._droop = self.commitment is not None, None, None
            return ended
        if self._droop is None or self._droop[0] != program:
            self._droop = program, Droop(program.nominal_hz, program.start_hz, program.full_hz, DROOP_WINDOW_S)
            self.commitment = None
        self._droop[1].observe(controller)
        if self.commitment and self.commitment.capacity_w and now_s - self._committed_s < DROOP_WINDOW_S:
            return False
        self.commitment = self._droop[1].commit(controller, able=able)
        self._committed_s = now_s
        return True
