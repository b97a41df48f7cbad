"""Tells devices that their households are away, and notices when the button says that they are back.

The stored record is the one source of truth. What a device has done goes to the store, and comes back from there.
"""

from collections.abc import Iterator

import numpy as np

from tankflex.model.arrays import Bools
from tankflex.service.live.table import HeaterTable
from tankflex_protocol import requests
from tankflex_protocol.messages import REPORT_EVERY_S

_CLOSE_ENOUGH_S = 900  # a device does not save a smaller change

Answers = dict[str, tuple[float, bool]]
"""To be stored, by heater: the away's end, and whether the device has taken it or else ended it."""


def away_requests(
    table: HeaterTable, wanted: Bools, reachable: Bools, answers: Answers, now_s: float, unix_s: float
) -> Iterator[tuple[int, bytes]]:
    for row in np.flatnonzero(reachable & (wanted | (table.device_away_s > 0))).tolist():
        record, left_s = table.record[row], float(table.off_until_s[row] - unix_s) * bool(wanted[row])
        is_away = table.device_away_s[row] > 0
        was_taken = record.away_taken or answers.get(record.id, (0,))[0] == record.away_until_s
        device_s = table.device_away_s[row] - (now_s - table.heard_s[row])
        if left_s and is_away and abs(device_s - left_s) < _CLOSE_ENOUGH_S:
            if not was_taken:
                answers[record.id] = record.away_until_s, True
        elif left_s and was_taken and not is_away:
            answers[record.id] = record.away_until_s, False
        elif now_s - table.away_sent_s[row] >= REPORT_EVERY_S:
            table.away_sent_s[row] = now_s
            until_ms = table.device_ms(row, now_s) + int(left_s * 1000) if left_s else 0
            yield row, requests.encode_request("hub-away", requests.AWAY, table.boot[row], {"until_ms": until_ms})
