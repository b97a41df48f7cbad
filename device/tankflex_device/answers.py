"""Answers the hub's requests. None of them can move the relay except through the Switch and its rules."""

from tankflex_protocol import requests, topics
from tankflex_protocol.payloads import MessageError
from tankflex_protocol.requests import RefusalError, Request

from . import VERSION, settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from .board import Board
    from .board.loader import Slots
    from .clock import Clock, RestartTimer
    from .lab import Lab
    from .link import Link
    from .safe import ClosedSwitch
    from .switch import Switch
    from .update import Updater

    Fields = dict[str, object]
    Job = Generator[None, None, Fields]

# What a hub may change: not the pins, nor the names, nor the key that says who may update the firmware.
_SHOWN_KEYS = (
    "host port spare_host spare_port username server_name wifi_ssid mains_v mains_hz ct_a_per_v idle_a heater_w droop "
    "fallback_mhz max_lease_s max_operations min_closed_s max_held_h boost_s"
)
_UNSHOWN_KEYS = "password wifi_password authorities trusted_date keepalive_s"


class RequestHandler:
    def __init__(
        self,
        board: "Board",
        clock: "Clock",
        stored: settings.Settings,
        switch: "Switch | ClosedSwitch",
        link: "Link",
        restart: "RestartTimer",
        slots: "Slots | None",
        lab: "Lab | None",
    ) -> None:
        self._board = board
        self._clock = clock
        self._settings = stored
        self._switch = switch
        self._link = link
        self._restart = restart
        self._slots = slots
        self._lab = lab
        self._updater: Updater | None = None
        self.job: Iterator[None] | None = None  # a long request, taken one step at each tick

    def answer(self, payload: bytes) -> bool:
        """Returns whether the payload was a request at all."""
        try:
            request = Request(payload)
        except MessageError:
            return False
        try:
            outcome = self._begin(request)
        except Exception as error:  # a failed request must not take the firmware with it
            self._reply(request, {}, error)
            return True
        if isinstance(outcome, dict):
            self._reply(request, outcome)
        else:
            self.job = self._finish(request, outcome)
        return True

    def tick(self) -> None:
        if self.job:
            try:
                next(self.job)
            except StopIteration:
                self.job = None

    def _finish(self, request: Request, job: "Job") -> "Iterator[None]":
        try:
            self._reply(request, (yield from job))
        except Exception as error:
            self._reply(request, {}, error)

    def _reply(self, request: Request, fields: "Fields", error: Exception | None = None) -> None:
        text = None if error is None else str(error) if isinstance(error, ValueError) else repr(error)
        self._link.send(topics.REPLY, requests.encode_reply(request.id, fields, text))

    def _begin(self, request: Request) -> "Fields | Job":
        op = request.op
        if op == requests.STATUS:
            return self._status()
        if op == requests.BENCH and self._lab:  # it checks the boot itself, and always says its own
            return self._lab.answer(request)
        if request.boot != self._link.boot:
            raise RefusalError("the device has restarted")
        if op in (requests.VALVE, requests.SCAN, requests.BENCH):
            if not self._lab:
                raise RefusalError("this board has no lab pins")
            return self._lab.answer(request)
        if self.job or self._restart.at_ms is not None:
            raise RefusalError("the device is busy")
        if op == requests.IDENTITY:
            from . import identity

            return identity.describe(self._board)
        if op == requests.AWAY:
            if not self._working_switch().stay_away(request.count("until_ms")):
                raise RefusalError("the tank must reach its cut-out first, and the flash must work")
            return {}
        if op in (requests.MEASURE, requests.SELF_TEST):
            from . import selftest

            return (selftest.measure if op == requests.MEASURE else selftest.run)(self._working_switch(), self._clock)
        if self._settings.on_trial or (self._slots and self._slots.on_trial()):
            raise RefusalError("the last change is still on trial")
        if op == requests.SETTINGS:
            return self._change_settings(request)
        if op in (requests.OFFER, requests.CHUNK, requests.INSTALL):
            if not self._slots:
                raise RefusalError("this board has no second slot")
            if not self._updater:
                from . import update

                self._updater = update.Updater(self._board, self._slots, self._settings.update_key, self._restart)
            return self._updater.answer(request)
        raise RefusalError("this firmware does not know " + op)

    def _working_switch(self) -> "Switch":
        if self._slots and self._slots.safe:
            raise RefusalError("the device is in safe mode")
        return self._switch  # type: ignore[return-value]

    def _status(self) -> "Fields":
        slots, stored = self._slots, self._settings
        return {
            "boot": self._link.boot,
            "uptime_ms": self._clock.now_ms(),
            "firmware": VERSION,
            "serial": slots.serials.get(slots.running, 0) if slots else 0,
            "on_trial": stored.on_trial or bool(slots and slots.on_trial()),
            "change_id": stored.change_id,
            "trust": [settings.digest(authority) for authority in stored.authorities],
            "settings": {key: getattr(stored, key) for key in _SHOWN_KEYS.split()},
        }

    def _change_settings(self, request: Request) -> "Fields":
        changes = request.fields.get("changes")
        if not isinstance(changes, dict):
            raise RefusalError("changes must be an object")
        for key in changes:
            if key not in _SHOWN_KEYS.split() + _UNSHOWN_KEYS.split():
                raise RefusalError(key + " can be changed only over USB")
        if self._settings.authorities and not changes.get("authorities", True):
            raise RefusalError("TLS can be switched off only over USB")
        if isinstance(changes.get("authorities"), list):
            known = {settings.digest(authority): authority for authority in self._settings.authorities}
            changes["authorities"] = [known.get(each, each) for each in changes["authorities"]]
        if not changes.get("droop", True):
            changes["fallback_mhz"] = 0
        changes["change_id"] = request.id
        settings.save(self._board, changes, settings.TRIAL_FILE)
        self._restart.start()
        return {}
