"""Turns the controller's wishes into the fewest commands that keep the devices in line with them."""

import numpy as np

from tankflex.model.arrays import Bools, Ints
from tankflex.service.live.fleet import Fleet, Readings
from tankflex_protocol.messages import MAX_COUNT, MAX_LEASE_S, REPORT_EVERY_S, Command, Report

# Each lease gets a random length, so that relays close one by one when the hub goes away (safety rule 7).
# The longest stays a minute under the device's bound, which leaves room for drift between the clocks.
SHORTEST_LEASE_S = 480
LONGEST_LEASE_S = MAX_LEASE_S - 60
# Time for a command to arrive and be answered, before it counts as lost.
ANSWER_WITHIN_S = 3


class Leases:
    """Keeps no queue: each step works out from the newest reports which commands are still needed."""

    def __init__(self, fleet: Fleet, epochs: Ints, step_s: float, rng: np.random.Generator, fence: bool) -> None:
        """With `fence`, each device is sent a command as soon as it is heard, after which no earlier owner's counts."""
        count = len(fleet.boots)
        self._fleet = fleet
        self._rng = rng
        self._fence = fence
        self._first_epochs = epochs
        self._n = 0
        # A lost renewal shows in the next report and is sent again at the next step: leave time for that twice.
        self._renew_within_s = 2 * (REPORT_EVERY_S + step_s)
        self._epochs: list[int] = epochs.tolist()
        self._sent_n = [0] * count
        self._sent_s = np.full(count, -np.inf)
        self._ends_s = np.full(count, -np.inf)
        self._unanswered = np.zeros(count, dtype=bool)
        self.outbid = np.zeros(count, dtype=bool)
        """Heaters that obey a hub that started later."""

    def take(self, index: int, report: Report, new_boot: bool) -> None:
        epoch, n = report.ack or (-1, 0)
        if new_boot:
            self._epochs[index] = min(max(int(self._first_epochs[index]), epoch + 1), MAX_COUNT)
            self._ends_s[index] = -np.inf
            self._unanswered[index] = self._fence
        elif epoch == self._epochs[index] and n >= self._sent_n[index]:
            self._unanswered[index] = False
        self.outbid[index] = epoch > self._epochs[index]

    def run_out(self, now_s: float) -> Bools:
        """Heaters with no lease from this hub still running."""
        return self._ends_s <= now_s

    def stamp(self, index: int) -> tuple[int, int]:
        """An epoch and a number that are higher than any sent to this device before."""
        self._n += 1
        return self._epochs[index], self._n

    def left_s(self, index: int, now_s: float) -> float:
        return max(float(self._ends_s[index]) - now_s, 0.0)

    def commands(self, hold: Bools, readings: Readings, now_s: float) -> list[tuple[int, Command]]:
        answer_due_s = self._sent_s + ANSWER_WITHIN_S
        overdue = now_s >= answer_due_s
        lost = self._unanswered & (self._fleet.heard_s >= answer_due_s)
        to_open = hold & ((self._ends_s - now_s < self._renew_within_s) | lost | (overdue & readings.closed))
        to_close = ~hold & (~self.run_out(now_s) | lost | (overdue & self._fleet.leased))
        due = np.flatnonzero((to_open | to_close) & readings.heard & ~self.outbid)
        lengths_s = np.where(hold[due], self._rng.uniform(SHORTEST_LEASE_S, LONGEST_LEASE_S, due.size), 0.0)
        self._sent_s[due] = now_s
        self._ends_s[due] = now_s + lengths_s
        self._unanswered[due] = True
        return [
            (index, self._command(index, length_s, now_s))
            for index, length_s in zip(due.tolist(), lengths_s.tolist(), strict=True)
        ]

    def _command(self, index: int, length_s: float, now_s: float) -> Command:
        epoch, n = self.stamp(index)
        self._sent_n[index] = n
        until_ms = self._fleet.uptime_ms(index, now_s) + int(length_s * 1000) if length_s else 0
        return Command(self._fleet.boots[index] or "", epoch, n, until_ms)
