"""Keeps a device that floods the hub from costing more than a glance for each message."""

REPORTS_A_STEP = 50  # far more than a sound device sends


class ReportRateLimiter:
    """Past its allowance, only a device's newest report is kept, unread, until the next step.

    Reports carry whole states and running totals, so that loses nothing unless the device restarts. A report from
    another boot is therefore never put aside, and lets the waiting one through before it.
    """

    def __init__(self) -> None:
        self.waiting: dict[str, tuple[bytes, float]] = {}
        """By topic, a payload and when it came."""
        self._seen: dict[str, int] = {}

    def is_over(self, topic: str) -> bool:
        """Count a report of a known device."""
        self._seen[topic] = count = self._seen.get(topic, 0) + 1
        return count > REPORTS_A_STEP

    def open(self) -> dict[str, tuple[bytes, float]]:
        """Give up what waits, and give each device a new allowance."""
        waiting, self.waiting, self._seen = self.waiting, {}, {}
        return waiting
