"""The device's side of the wire protocol: commands in, reports out."""

from tankflex_protocol import payloads, topics

from . import VERSION
from .board import Board
from .clock import Clock
from .mqtt.client import MANY_EVICTIONS, Client
from .settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .droop import Tripper
    from .safe import ClosedSwitch
    from .switch import Switch

REPORT_EVERY_MS = payloads.REPORT_EVERY_S * 1000


class Link(Client):
    def __init__(
        self,
        board: Board,
        clock: Clock,
        settings: Settings,
        switch: "Switch | ClosedSwitch",
        answer: "Callable[[bytes], bool]",
        boots: int,
    ) -> None:
        prefix = topics.device_prefix(settings.fleet, settings.part, settings.id)
        super().__init__(
            board,
            settings,
            # Stable, so that a new connection replaces the last one before that one's will can say "offline".
            client_id=settings.client_id or f"tankflex_{settings.fleet}_{settings.id}",
            will=(prefix + topics.STATUS, payloads.OFFLINE),
            topics=tuple(prefix + leaf for leaf in topics.TO_DEVICE),
        )
        self._prefix = prefix
        self._clock = clock
        self._switch = switch
        self._answer = answer
        self._boots = boots
        self._reported: object = None
        self._report_at_ms = REPORT_EVERY_MS
        self.boot = f"{board.random_below(1 << 24):06x}{board.random_below(1 << 24):06x}"
        self.ack: tuple[int, int] | None = None
        self.tripper: Tripper | None = None
        self.reports_sent = 0
        self.commands_seen = 0
        self.polls_seen = 0
        self.dropped = 0

    def on_ready(self) -> None:
        settings = self._settings
        fitted = (("ds18b20", settings.sensor_pin), ("flow", settings.flow_pin), ("valve", settings.valve_pin))
        sensors = ("ct",) + tuple(name for name, pin in fitted if pin is not None)
        info = payloads.Info(VERSION, self._board.name, sensors, self._board.reset_cause, self._boots)
        self.publish(self._prefix + topics.STATUS, payloads.ONLINE, retain=True)
        self.publish(self._prefix + topics.INFO, payloads.encode_info(info), retain=True)
        self._send_report()

    def on_message(self, topic: bytes, payload: bytes, retained: bool) -> None:
        taken = False
        if topic == (self._prefix + topics.COMMAND).encode():
            self.commands_seen += 1
            taken = not retained and self._obey(payload)
        elif topic == (self._prefix + topics.POLL).encode():
            self.polls_seen += 1
            taken = not retained and _is_poll(payload)
        elif topic == (self._prefix + topics.DROOP).encode():
            taken = not retained and self.tripper is not None and self.tripper.take(payload)
        elif topic == (self._prefix + topics.REQUEST).encode() and not retained and self._answer(payload):
            return
        if taken:
            self._send_report()
        else:
            self.dropped += 1

    def on_oversized(self) -> None:
        self.dropped += 1

    def report_if_due(self) -> None:
        now_ms = self._clock.now_ms()
        if now_ms >= self._report_at_ms or self._switch.state() != self._reported:
            self._report_at_ms = now_ms - now_ms % REPORT_EVERY_MS + REPORT_EVERY_MS
            self._send_report()

    def report(self) -> payloads.Report:
        report = self._switch.report(self.boot, self._clock.now_ms())
        report.ack, report.dropped, report.free_bytes = self.ack, self.dropped, self._board.largest_free_bytes()
        report.droop = self.tripper.state() if self.tripper else None
        if self.evictions >= MANY_EVICTIONS:
            report.alarms += (payloads.ALARM_EVICTED,)
        return report

    def send(self, leaf: str, payload: bytes) -> bool:
        return self.publish(self._prefix + leaf, payload)

    def _obey(self, payload: bytes) -> bool:
        try:
            command = payloads.decode_command(payload)
        except payloads.MessageError:
            return False
        order = (command.epoch, command.n)
        if command.boot != self.boot or (self.ack is not None and order <= self.ack):
            return False
        self.ack = order
        self._switch.lease(command.until_ms)
        return True

    def _send_report(self) -> None:
        self._reported = None  # a report that is not taken stays due
        if self.ready and self.send(topics.REPORT, payloads.encode_report(self.report())):
            self._reported = self._switch.state()
            self.reports_sent += 1


def _is_poll(payload: bytes) -> bool:
    """Empty, or an object with fields that a later hub has added."""
    try:
        payloads.decode(payload or b"{}")
    except payloads.MessageError:
        return False
    return True
