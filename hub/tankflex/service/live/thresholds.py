"""Lends frequency thresholds to the devices that have droop switched on, and takes them back."""

from collections.abc import Iterator

import numpy as np

from tankflex.model.arrays import Bools, Floats, Ints
from tankflex.service.live.fleet import Fleet
from tankflex.service.live.grid_services import DROOP_WINDOW_S
from tankflex.service.live.leases import ANSWER_WITHIN_S, Leases
from tankflex.service.live.steering import Steering
from tankflex_protocol.droop import DEFAULT_HOLD_S, Droop
from tankflex_protocol.messages import REPORT_EVERY_S

_LENT_S = 2 * DROOP_WINDOW_S + 120  # outlasts a lost renewal


class Thresholds:
    def __init__(self, fleet: Fleet, leases: Leases) -> None:
        count = len(fleet.boots)
        self._fleet = fleet
        self._leases = leases
        self._wanted_hz = np.full((count, 2), np.nan)  # under and over
        self._hold_s = np.full(count, DEFAULT_HOLD_S)
        self._news = np.zeros(count, dtype=bool)
        self._sent: list[tuple[int, int] | None] = [None] * count
        self._sent_s = np.full(count, -np.inf)
        self._ends_s = np.full(count, -np.inf)

    def want(self, rows: Ints, under_hz: Floats | float, over_hz: Floats | float, hold_s: int = DEFAULT_HOLD_S) -> None:
        self._wanted_hz[rows, 0], self._wanted_hz[rows, 1], self._hold_s[rows] = under_hz, over_hz, hold_s
        self._news[rows] = True

    def commit(self, steering: Steering, heard: Bools, now_s: float) -> None:
        """Call this after each step. It renews the thresholds of each group that has a droop program."""
        able_somewhere: dict[str, bool] = {}
        for group in steering.groups.values():
            wanted = (group.demand.droop or steering.demand.droop) if group.decision else None
            if wanted is None and group.services.commitment is None:
                continue
            program = wanted[1] if wanted else None
            able = heard[group.rows] & (self._fleet.mains_hz[group.rows] == (program.nominal_hz if program else -1))
            if group.services.commit(group.controller, program, able, now_s):
                if program and (commitment := group.services.commitment):
                    self.want(group.rows, commitment.under_hz, commitment.over_hz, program.hold_s)
                else:
                    self.want(group.rows, np.nan, np.nan)
            if wanted:
                elsewhere = any(each.droop_w for each in steering.sharing.peers.figures(wanted[1].group))
                able_somewhere[wanted[0].id] = able_somewhere.get(wanted[0].id, elsewhere) or bool(able.any())
        text = "No device has droop switched on at this nominal frequency. See `tankflex device droop`."
        steering.problems |= {program_id: text for program_id, able in able_somewhere.items() if not able}

    def messages(self, reachable: Bools, allowed: Bools, opted_out: Bools, now_s: float) -> Iterator[tuple[int, Droop]]:
        fleet = self._fleet
        lending = allowed & ~np.isnan(self._wanted_hz).all(axis=1)
        lent = self._ends_s > now_s
        answer_due = fleet.heard_s >= self._sent_s + ANSWER_WITHIN_S
        looked_at = (
            (lending != lent) | (lending & self._news) | opted_out | (answer_due & (self._sent_s > now_s - _LENT_S))
        )
        for index in np.flatnonzero(looked_at & reachable & (fleet.mains_hz > 0)).tolist():
            state = fleet.droops[index]
            assert state is not None
            if opted_out[index]:
                armed = state.under_mhz or state.over_mhz or state.fallback_mhz
                if armed and (lent[index] or now_s - self._sent_s[index] >= REPORT_EVERY_S):
                    yield index, self._message(index, now_s, lend=False, opt_out=True)
            elif (
                lending[index] != lent[index]
                or (lending[index] and self._news[index])
                or (state.ack != self._sent[index] and (lending[index] or state.ack is not None))
            ):
                yield index, self._message(index, now_s, lend=bool(lending[index]))

    def _message(self, index: int, now_s: float, lend: bool, opt_out: bool = False) -> Droop:
        fleet = self._fleet
        epoch, n = self._sent[index] = self._leases.stamp(index)
        self._sent_s[index], self._ends_s[index], self._news[index] = now_s, now_s + _LENT_S * lend, False
        boot, state = fleet.boots[index] or "", fleet.droops[index]
        if not lend:
            return Droop(boot, epoch, n, 0, opt_out=opt_out)
        under_mhz, over_mhz = (None if np.isnan(hz) else round(1000 * hz) for hz in self._wanted_hz[index].tolist())
        over_mhz = over_mhz if state and state.zero_cross else None
        until_ms = fleet.uptime_ms(index, now_s) + 1000 * _LENT_S
        return Droop(boot, epoch, n, until_ms, under_mhz, over_mhz, int(self._hold_s[index]))
