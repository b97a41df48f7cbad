"""Takes the devices' messages into the fleet's arrays."""

from collections.abc import Callable

from tankflex.service.live.counts import Counts
from tankflex.service.live.fleet import Fleet
from tankflex.service.live.leases import Leases
from tankflex.service.live.meters import Meters
from tankflex.service.live.rate_limiter import ReportRateLimiter
from tankflex_protocol import messages, topics


class Reception:
    def __init__(
        self, fleet: Fleet, leases: Leases, meters: Meters, counts: Counts, drop: Callable[[str, str, str], None]
    ) -> None:
        self.rows: dict[str, int] = {}
        """By the prefix of a device's topics."""
        self._fleet = fleet
        self._leases = leases
        self._meters = meters
        self._counts = counts
        self._drop = drop
        self._limiter = ReportRateLimiter()

    def take(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        prefix, leaf = topics.split(topic)
        index = self.rows.get(prefix)
        if len(payload) > messages.MAX_PAYLOAD_BYTES:
            self._drop("oversized", topic, f"it is over {messages.MAX_PAYLOAD_BYTES} bytes")
        elif index is None or leaf not in (topics.REPORT, topics.STATUS):
            self._drop("unknown", topic, "no heater with this id and part is enrolled")
        elif leaf == topics.STATUS:
            if payload == messages.OFFLINE:
                if earlier := self._limiter.waiting.pop(prefix + topics.REPORT, None):
                    self._take_report(index, prefix + topics.REPORT, *earlier)
                self._fleet.mark_offline(index)
            elif payload != messages.ONLINE:
                self._drop("malformed", topic, "a status is online or offline")
        elif retained:
            self._drop("stale", topic, "a retained report may be of any age")
        elif self._limiter.is_over(topic):
            self._take_flood(index, topic, payload, now_s)
        else:
            self._take_report(index, topic, payload, now_s)

    def catch_up(self) -> None:
        """Read the newest report of each device that has flooded. Call this before each step."""
        for topic, (payload, came_s) in self._limiter.open().items():
            if (index := self.rows.get(topics.split(topic)[0])) is not None:
                self._take_report(index, topic, payload, came_s)

    def _take_flood(self, index: int, topic: str, payload: bytes, now_s: float) -> None:
        earlier = self._limiter.waiting.pop(topic, None)
        if f'"{self._fleet.boots[index]}"'.encode(errors="replace") in payload:
            self._limiter.waiting[topic] = payload, now_s
            if earlier:
                self._drop("flood", topic, "its device reports too often, and a newer report replaces it")
        else:
            if earlier:
                self._take_report(index, topic, *earlier)
            self._take_report(index, topic, payload, now_s)

    def _take_report(self, index: int, topic: str, payload: bytes, now_s: float) -> None:
        try:
            report = messages.decode_report(payload)
        except messages.MessageError as error:
            self._drop("malformed", topic, str(error))
            return
        self._meters.take(index, report.boot, report.energy_wh)
        if self._fleet.is_stale(index, report, now_s):
            self._drop("stale", topic, "a newer report came before it")
            return
        self._leases.take(index, report, new_boot=report.boot != self._fleet.boots[index])
        self._fleet.take(index, report, now_s)
        self._counts.reports += 1
