"""What a hub counts of its own work."""

import logging
from collections import Counter
from dataclasses import dataclass, field

from tankflex.service.clock import Clock

log = logging.getLogger(__name__)

REPEAT_WARNING_AFTER_S = 600


@dataclass
class Counts:
    steps: int = 0
    reports: int = 0
    commands: int = 0
    controller_errors: int = 0
    step_seconds: float = 0
    dropped: Counter[str] = field(default_factory=Counter)


class Warnings:
    """Logs each subject once in a while, so that a flood of messages is never a flood of lines."""

    def __init__(self, counts: Counts, clock: Clock) -> None:
        self._counts = counts
        self._clock = clock
        self._quiet_until_s: dict[str, float] = {}

    def is_due(self, subject: str) -> bool:
        now_s = self._clock.steady_s()
        if due := now_s >= self._quiet_until_s.get(subject, now_s):
            self._quiet_until_s[subject] = now_s + REPEAT_WARNING_AFTER_S
        return due

    def drop(self, kind: str, topic: str, reason: str) -> None:
        self._counts.dropped[kind] += 1
        if self.is_due(kind):
            count = self._counts.dropped[kind]
            log.warning("Dropped a message on %r: %s (%d %s so far).", topic[:120], reason.rstrip("."), count, kind)
