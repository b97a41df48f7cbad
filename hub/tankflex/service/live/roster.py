"""The heaters that this hub controls, and what their households have asked for."""

from collections.abc import Sequence

import numpy as np

from tankflex.model.tank import INLET_C, WH_PER_L_K
from tankflex.service.config.records import HeaterRecord
from tankflex_protocol import topics

_REHEAT_MARGIN_S = 2 * 3600  # for a weak element, and a household that is early


def reheat_s(record: HeaterRecord) -> float:
    """How long before the end of an away the heater is let go."""
    return record.volume_l * WH_PER_L_K * (record.high_c - INLET_C) / record.power_w * 3600 + _REHEAT_MARGIN_S


class Roster:
    """Times are Unix times."""

    def __init__(self, fleet: str, records: Sequence[HeaterRecord]) -> None:
        count = len(records)
        self._fleet = fleet
        self.records = list(records)
        self.prefixes = [""] * count
        self.keys = np.zeros(count, dtype=np.intp)
        self.parts = np.zeros(count, dtype=np.intp)
        self.volume_l = np.zeros(count)
        self.power_w = np.zeros(count)
        self.high_c = np.zeros(count)
        self.band_wh = np.zeros(count)
        self.boost_until_s = np.zeros(count)
        self.opt_out_until_s = np.zeros(count)
        self.away_until_s = np.zeros(count)
        self.off_until_s = np.zeros(count)
        """The end of an away, less the time to heat the tank again."""
        for index, record in enumerate(records):
            self.put(index, record)

    def put(self, index: int, record: HeaterRecord) -> None:
        self.records[index] = record
        self.prefixes[index] = topics.device_prefix(self._fleet, record.part, record.id)
        self.keys[index], self.parts[index] = record.key, record.part
        self.volume_l[index], self.power_w[index], self.high_c[index] = record.volume_l, record.power_w, record.high_c
        self.band_wh[index] = (record.high_c - record.low_c) * record.volume_l * WH_PER_L_K
        self.boost_until_s[index] = record.boost_until_s
        self.opt_out_until_s[index] = record.opt_out_until_s
        self.away_until_s[index] = record.away_until_s
        self.off_until_s[index] = record.away_until_s and record.away_until_s - reheat_s(record)
