"""Runs the library's frequency services for one group: regulation, contingency reserve and droop."""

import math
from typing import NamedTuple

from tankflex import Controller
from tankflex.model.arrays import Bools
from tankflex.plan import Contingency, Droop, Regulation
from tankflex.plan.droop import Commitment
from tankflex.service.config import programs
from tankflex.service.config.programs import Event

DROOP_WINDOW_S = 300
_HOUR_S = 3600
_SHARE_STEP = 0.02  # a group whose part has changed by more starts its next hour afresh
_LATE_S = 150  # more than a step


class Part(NamedTuple):
    """What one hub has of a program's or an event's heaters in one group. It changes when parts move."""

    nameplate_w: float
    share: float


class Hour(NamedTuple):
    """One hub's hour of regulation in one group. It has no scores while it runs."""

    program: str
    group: str
    start_s: int
    band_w: float
    accuracy: float | None = None
    delay: float | None = None
    precision: float | None = None


class GridServices:
    """A running bid or reserve grows and shrinks with the group's nameplate power, so the workers' sum stays put."""

    def __init__(self, group: str) -> None:
        self.commitment: Commitment | None = None
        self._group = group
        self._regulation: Regulation | None = None
        self._program: tuple[str, float | None, str] = ("", None, "")
        self._part = Part(1, 1)
        self._bid_for_w = self._grown = 1.0
        self._scored: list[Hour] = []
        self._reserve: tuple[Event, Contingency, float] | None = None
        self._droop: tuple[programs.Droop, Droop] | None = None
        self._committed_s = -math.inf

    @property
    def bid(self) -> Hour | None:
        bid = self._regulation.bid if self._regulation else None
        return Hour(self._program[0], self._group, bid.start_s, bid.band_w * self._grown) if bid else None

    def take_scored(self) -> list[Hour]:
        scored, self._scored = self._scored, []
        return scored

    def regulation_w(
        self,
        controller: Controller,
        program_id: str,
        program: programs.Regulation,
        part: Part,
        signal: tuple[float, float] | None,
        power_w: float,
        unix_s: float,
    ) -> float | None:
        """The target, if there is a fresh signal. That is a time and a value."""
        wanted = program_id, program.band_w, program.baseline
        running = (bid := self.bid) is not None and 0 <= unix_s - bid.start_s < _HOUR_S
        moved = any(abs(now / then - 1) > _SHARE_STEP for now, then in zip(part, self._part, strict=True))
        if self._regulation is None or wanted != self._program or (moved and not running):
            self.rest(controller, power_w, unix_s)
            self._regulation = Regulation(program.band_w and program.band_w * part.share, program.baseline)
            self._program, self._part, running = wanted, part, False
        if not running:
            self._bid_for_w = part.nameplate_w
        target_w = self._ask(self._regulation, controller, signal, power_w, unix_s)
        self._grown = part.nameplate_w / self._bid_for_w
        return target_w and target_w * self._grown

    def rest(self, controller: Controller, power_w: float, unix_s: float) -> None:
        """Call this at each step without regulation, so that its last hour gets a score."""
        if self._regulation is not None:
            self._ask(self._regulation, controller, None, power_w, unix_s)

    def reserve_w(self, controller: Controller, event: Event, part: Part, uncut_w: float, unix_s: float) -> float:
        """The target. `uncut_w` is what the group would use now without this event, if it has only just begun."""
        if self._reserve is None or self._reserve[0] != event:
            if self._reserve and self._reserve[0].runs_at(unix_s):
                uncut_w = self._reserve[1].baseline_w(unix_s) * part.nameplate_w / self._reserve[2]
            elif unix_s - event.start.timestamp() > _LATE_S:
                uncut_w = controller.view.usual_w(unix_s)
            lasting_s = min(event.end.timestamp() - unix_s, programs.LONGEST_RESERVE_S)
            self._reserve = event, Contingency(controller, unix_s, uncut_w, 0, lasting_s), part.nameplate_w
        _, contingency, begun_with_w = self._reserve
        baseline_w = contingency.baseline_w(unix_s) * part.nameplate_w / begun_with_w
        return max(baseline_w - (event.power_w or 0) * part.share, 0.0)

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

    def _ask(
        self,
        regulation: Regulation,
        controller: Controller,
        signal: tuple[float, float] | None,
        power_w: float,
        unix_s: float,
    ) -> float | None:
        bid, known = self.bid, regulation.scores[-1:]
        regulation.take(*(signal or (-math.inf, 0.0)))
        target_w = regulation.target_w(controller, unix_s, power_w / self._grown)
        if bid and regulation.scores[-1:] != known:
            score = regulation.scores[-1]
            self._scored.append(bid._replace(accuracy=score.accuracy, delay=score.delay, precision=score.precision))
        return target_w
