"""Tells devices that their households are away, and notices when the button says that they are back."""

from collections.abc import Iterator

import numpy as np

from tankflex.model.arrays import Bools
from tankflex.service.live.fleet import Fleet
from tankflex.service.live.roster import Roster
from tankflex_protocol import requests, topics
from tankflex_protocol.messages import REPORT_EVERY_S

_CLOSE_ENOUGH_S = 900  # a device does not save a smaller change


class Aways:
    def __init__(self, roster: Roster, fleet: Fleet) -> None:
        self._roster = roster
        self._fleet = fleet
        self._asked_s = np.full(len(roster.records), -np.inf)
        self.settled: dict[str, tuple[float, bool]] = {}
        """To be stored, by heater: the away's end, and whether the device has taken it or else ended it."""

    def ask_soon(self, index: int) -> None:
        self._asked_s[index] = -np.inf

    def requests(self, wanted: Bools, heard: Bools, now_s: float, unix_s: float) -> Iterator[tuple[str, bytes]]:
        roster, fleet = self._roster, self._fleet
        for index in np.flatnonzero(heard & (wanted | (fleet.away_s > 0))).tolist():
            record, left_s = roster.records[index], float(roster.off_until_s[index] - unix_s) * bool(wanted[index])
            device_s = fleet.away_s[index] - (now_s - fleet.heard_s[index])
            if left_s and fleet.away_s[index] and abs(device_s - left_s) < _CLOSE_ENOUGH_S:
                if not record.away_taken:
                    roster.put(index, record._replace(away_taken=True))
                    self.settled[record.id] = record.away_until_s, True
            elif left_s and record.away_taken and not fleet.away_s[index]:
                roster.put(index, record._replace(away_until_s=0))
                self.settled[record.id] = record.away_until_s, False
            elif now_s - self._asked_s[index] >= REPORT_EVERY_S:
                self._asked_s[index] = now_s
                until_ms = fleet.uptime_ms(index, now_s) + int(left_s * 1000) if left_s else 0
                request = requests.encode_request("hub-away", requests.AWAY, fleet.boots[index], {"until_ms": until_ms})
                yield roster.prefixes[index] + topics.REQUEST, request
