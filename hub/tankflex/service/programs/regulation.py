import math
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from tankflex import plan
from tankflex.plan.regulation import STALE_S
from tankflex.service.config.fields import Watts
from tankflex.service.programs.base import Context, FileProgram, power_text
from tankflex.service.programs.constraints import Constraint, Follower, GroupStep, Hour, Target
from tankflex.service.programs.window import Window
from tankflex.tables import Hints
from tankflex.tables.signals import Signal, read_signal

_SHARE_STEP = 0.02  # a group whose size or share has changed by more starts its next hour afresh


class Regulation(FileProgram, Window):
    """Follow a grid operator's regulation signal. It is pushed to the hub, or else a file is replayed over and over."""

    TITLE = "Regulation"
    HOLD = "to help balance the grid"
    STEPS_ON_READING = True

    kind: Literal["regulation"]
    band_w: Watts | None = Field(None, title="Bid at most", description="By default, the widest band that is safe.")
    baseline: Literal["own", "uncontrolled"] = "own"

    def summary(self) -> str:
        return "The widest safe band" if self.band_w is None else f"Up to ±{power_text(self.band_w)}"

    def constraints(self, now: Context) -> Iterator[Constraint]:
        yield Target(now, follower=Bidder, firm=False)

    def check_reading(self, value: float, rated_w: float) -> None:
        if self.file or abs(value) > 1.001:
            raise ValueError("it replays a file" if self.file else "a regulation signal runs from -1 to 1")

    def problem(self, now: Context) -> str | None:
        stale = now.unix_s - self.signal(now)[0] > STALE_S
        return "It has had no signal for a minute, so the heaters are let go." if stale else None

    def read_file(self, path: Path, hints: Hints, now: Context) -> Signal:
        return read_signal(path, "regulation", hints)

    def signal(self, now: Context) -> tuple[float, float]:
        """The Unix time of the latest value, and that value. A replay's place follows from the clock alone."""
        if self.file is None and now.reading:
            return now.unix_s - now.reading.age_s, now.reading.value
        if self.file is not None and now.file is not None:
            times_s = now.file.times_s
            length_s = float(times_s[-1] + (times_s[1] if len(times_s) > 1 else 1))
            into_s = (now.unix_s - (now.file.start_s or 0)) % length_s
            place = int(np.searchsorted(times_s, into_s, side="right")) - 1
            if not math.isnan(value := float(now.file.values[place])):
                return now.unix_s - into_s + float(times_s[place]), value
        return -math.inf, 0.0


class Bidder(Follower):
    """A running bid grows and shrinks with the group's nameplate power, so that the workers' sum stays the same."""

    def __init__(self) -> None:
        self._service = plan.Regulation()
        self._terms: tuple[str, str, float | None, str] = ("", "", None, "")
        self._size = (1.0, 1.0)
        self._bid_for_w = self._growth = 1.0
        self._scored: list[Hour] = []

    def target_w(self, now: Context, step: GroupStep) -> float | None:
        form = now.form
        assert isinstance(form, Regulation)
        terms, size = (now.id, step.name, form.band_w, form.baseline), (step.nameplate_w, step.share)
        running = (bid := self.bid()) is not None and 0 <= step.unix_s - bid.start_s < 3600
        resized = any(abs(new / old - 1) > _SHARE_STEP for new, old in zip(size, self._size, strict=True))
        if terms != self._terms or (resized and not running):
            self.rest(step)
            self._service = plan.Regulation(form.band_w and form.band_w * step.share, form.baseline)
            self._terms, self._size, running = terms, size, False
        if not running:
            self._bid_for_w = step.nameplate_w
        target_w = self._follow(step, *form.signal(now))
        self._growth = step.nameplate_w / self._bid_for_w
        return target_w and target_w * self._growth

    def rest(self, step: GroupStep) -> None:
        self._follow(step, -math.inf, 0.0)  # so that the last hour gets its score

    def bid(self) -> Hour | None:
        bid = self._service.bid
        return Hour(*self._terms[:2], bid.start_s, bid.band_w * self._growth) if bid else None

    def pop_scored(self) -> list[Hour]:
        scored, self._scored = self._scored, []
        return scored

    def _follow(self, step: GroupStep, signal_s: float, signal: float) -> float | None:
        service, bid, known = self._service, self.bid(), self._service.scores[-1:]
        service.take(signal_s, signal)
        target_w = service.target_w(step.controller, step.unix_s, step.power_w / self._growth)
        if bid and service.scores[-1:] != known:
            score = service.scores[-1]
            self._scored.append(bid._replace(accuracy=score.accuracy, delay=score.delay, precision=score.precision))
        return target_w
