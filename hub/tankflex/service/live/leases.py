"""Turns the controller's wishes into the fewest commands that keep the devices in line with them."""

from collections.abc import Mapping

import numpy as np

from tankflex.model.arrays import Bools
from tankflex.service.live.table import HeaterTable
from tankflex_protocol.messages import MAX_COUNT, MAX_LEASE_S, REPORT_EVERY_S, Command, Report

# Each lease gets a random length, so that relays close one by one when the hub goes away (safety rule 7).
# The longest stays a minute under the device's bound, which leaves room for drift between the clocks.
SHORTEST_LEASE_S = 480
LONGEST_LEASE_S = MAX_LEASE_S - 60
# Time for a command to arrive and be answered, before it counts as lost.
ANSWER_WITHIN_S = 3


class Leases:
    """Keeps no queue: each step works out from the newest reports which commands are still needed."""

    def __init__(
        self, table: HeaterTable, epochs: Mapping[int, int], step_s: float, rng: np.random.Generator, fence: bool
    ) -> None:
        """With `fence`, each device is sent a command as soon as it is heard, after which no earlier owner's counts."""
        self._table = table
        self._epochs = epochs
        self._rng = rng
        self._fence = fence
        self._n = 0
        # A lost renewal shows in the next report and is sent again at the next step: leave time for that twice.
        self._renew_within_s = 2 * (REPORT_EVERY_S + step_s)

    def note_answer(self, row: int, report: Report, new_boot: bool) -> None:
        table, (epoch, n) = self._table, report.ack or (-1, 0)
        if new_boot:
            table.epoch[row] = min(max(self._epochs[table.part.item(row)], epoch + 1), MAX_COUNT)
            table.lease_ends_s[row], table.unanswered[row] = -np.inf, self._fence
        elif epoch == table.epoch.item(row) and n >= table.command_n.item(row):
            table.unanswered[row] = False
        table.outbid[row] = epoch > table.epoch.item(row)

    def stamp(self, row: int) -> tuple[int, int]:
        """An epoch and a number that are higher than any sent to this device before."""
        self._n += 1
        return self._table.epoch.item(row), self._n

    def commands(self, hold: Bools, reachable: Bools, now_s: float) -> list[tuple[int, Command]]:
        table = self._table
        answer_due_s = table.command_sent_s + ANSWER_WITHIN_S
        overdue, lost = now_s >= answer_due_s, table.unanswered & (table.heard_s >= answer_due_s)
        to_open = hold & ((table.lease_ends_s - now_s < self._renew_within_s) | lost | (overdue & table.closed))
        to_close = ~hold & ((table.lease_ends_s > now_s) | lost | (overdue & table.leased))
        due = np.flatnonzero((to_open | to_close) & reachable)
        lengths_s = np.where(hold[due], self._rng.uniform(SHORTEST_LEASE_S, LONGEST_LEASE_S, due.size), 0.0)
        table.command_sent_s[due], table.lease_ends_s[due], table.unanswered[due] = now_s, now_s + lengths_s, True
        commands = []
        for row, length_s in zip(due.tolist(), lengths_s.tolist(), strict=True):
            epoch, n = self.stamp(row)
            table.command_n[row] = n
            until_ms = table.device_ms(row, now_s) + int(length_s * 1000) if length_s else 0
            commands.append((row, Command(table.boot[row], epoch, n, until_ms)))
        return commands
