"""The regulation service: hourly bids, a target from each value of the signal, and each hour's score."""

import math
from collections import deque

import numpy as np

from tankflex.control.controller import Controller
from tankflex.control.inputs import check_amount, check_finite
from tankflex.plan.bids import Bid, OwnHour, XiangHour
from tankflex.plan.score import SAMPLE_S, Score, pjm_score

STALE_S = 60
_HOUR_S = 3600
_LEAST_SCORED_S = 900
_SCORES_KEPT = 48
_BIDDERS: dict[str, type[OwnHour | XiangHour]] = {"own": OwnHour, "uncontrolled": XiangHour}


class Regulation:
    """`band_w` is the most to bid; by default the widest band that relays and comfort allow around the clock.

    With `baseline="own"` the fleet holds a reserve of its choosing. With "uncontrolled" it bids as in Xiang 2022.
    """

    def __init__(self, band_w: float | None = None, baseline: str = "own") -> None:
        if baseline not in _BIDDERS:
            raise ValueError(f"baseline is {baseline!r}, but must be one of {', '.join(map(repr, _BIDDERS))}")
        check_amount("band_w", band_w or 0)
        self._hour: OwnHour | XiangHour | None = None
        self._band_w, self._bidder = band_w, _BIDDERS[baseline]
        self._signal, self._signal_s = 0.0, -math.inf
        self._asked: tuple[float, float] | None = None  # the time and signal of the last target
        self._samples: list[tuple[float, float, float]] = []  # of this hour: time, signal and response
        self._scores: deque[Score] = deque(maxlen=_SCORES_KEPT)

    @property
    def bid(self) -> Bid | None:
        """This hour's, once a signal has come."""
        return self._hour.bid if self._hour else None

    @property
    def scores(self) -> list[Score]:
        """Of the last 48 hours that had a band, and a signal for a quarter of an hour or more."""
        return list(self._scores)

    def take(self, now_s: float, signal: float) -> None:
        """A value of the signal, from -1 to 1. Positive asks for more generation, and so for less load."""
        if not -1.001 <= signal <= 1.001:
            raise ValueError(f"the signal is {signal}, but must be from -1 to 1")
        self._signal, self._signal_s = signal, now_s

    def target_w(self, controller: Controller, now_s: float, fleet_w: float) -> float | None:
        """For `Controller.step`. `fleet_w` is the measured answer to the previous target. None: the signal is stale."""
        check_finite("fleet_w", fleet_w)
        bid, asked, self._asked = self.bid, self._asked, None
        hour_s, from_w = int(now_s // _HOUR_S) * _HOUR_S, bid.baseline_at_w(now_s) if bid and asked else fleet_w
        if bid and bid.band_w and asked:
            self._samples.append((*asked, (bid.baseline_at_w(asked[0]) - fleet_w) / bid.band_w))
        if bid and bid.start_s != hour_s:
            self._score(bid)
            self._hour = None
        if abs(now_s - self._signal_s) > STALE_S or not controller.ids:
            return None
        self._hour = hour = self._hour or self._bidder(controller, hour_s, self._band_w, from_w)
        hour.revise(controller, now_s)
        self._asked = now_s, self._signal
        return hour.bid.baseline_at_w(now_s) - self._signal * hour.bid.band_w

    def _score(self, bid: Bid) -> None:
        """A gap in the signal is left out. Steps of any length are brought to one every 10 s."""
        samples, self._samples = np.array(sorted(self._samples)).reshape(-1, 3), []
        grid_s = bid.start_s + np.arange(0, _HOUR_S, SAMPLE_S)
        index = np.searchsorted(samples[:, 0], grid_s, side="right") - 1
        index, grid_s = index[index >= 0], grid_s[index >= 0]
        index = index[grid_s - samples[index, 0] <= STALE_S]
        if len(index) * SAMPLE_S >= _LEAST_SCORED_S:
            self._scores.append(pjm_score(bid.start_s, bid.band_w, samples[index, 1], samples[index, 2]))
