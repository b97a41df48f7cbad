"""Answers the hub's requests. None of them can move the relay except through the Switch and its rules."""

from tankflex_protocol import requests, topics
from tankflex_protocol.messages import MessageError
from tankflex_protocol.requests import RefusalError, Request

from . import VERSION, settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from .firmware import Firmware
    from .switch import Switch

    Fields = dict[str, object]
    Job = Generator[None, None, Fields]

# What a hub may change: not the pins, nor the names, nor the key that says who may update the firmware.
_SHOWN_KEYS = (
    "host port spare_host spare_port username server_name wifi_ssid mains_v mains_hz ct_a_per_v idle_a heater_w droop "
    "fallback_mhz max_lease_s max_operations min_closed_s max_held_h boost_s"
)
_UNSHOWN_KEYS = "password wifi_password authorities trusted_date keepalive_s"


def answer(firmware: "Firmware", payload: bytes) -> bool:
    """Returns whether the payload was a request at all."""
    try:
        request = Request(payload)
    except MessageError:
        return False
    try:
        outcome = _begin(firmware, request)
    except Exception as error:  # a failed request must not take the firmware with it
        _reply(firmware, request, {}, error)
        return True
    if isinstance(outcome, dict):
        _reply(firmware, request, outcome)
    else:
        firmware.job = _finish(firmware, request, outcome)
    return True


def _finish(firmware: "Firmware", request: Request, job: "Job") -> "Iterator[None]":
    try:
        _reply(firmware, request, (yield from job))
    except Exception as error:
        _reply(firmware, request, {}, error)


def _reply(firmware: "Firmware", request: Request, fields: "Fields", error: Exception | None = None) -> None:
    text = None if error is None else str(error) if isinstance(error, ValueError) else repr(error)
    firmware.link.send(topics.REPLY, requests.encode_reply(request.id, fields, text))


def _begin(firmware: "Firmware", request: Request) -> "Fields | Job":
    op = request.op
    if op == requests.STATUS:
        return _status(firmware)
    if op == requests.BENCH and firmware.lab:  # it checks the boot itself, and always says its own
        return firmware.lab.answer(request)
    if request.boot != firmware.link.boot:
        raise RefusalError("the device has restarted")
    if op in (requests.VALVE, requests.SCAN, requests.BENCH):
        if not firmware.lab:
            raise RefusalError("this board has no lab pins")
        return firmware.lab.answer(request)
    if firmware.job or firmware.restart_at_ms is not None:
        raise RefusalError("the device is busy")
    if op == requests.AWAY:
        if not _switch(firmware).stay_away(request.count("until_ms")):
            raise RefusalError("the tank must reach its cut-out first, and the flash must work")
        return {}
    if op in (requests.MEASURE, requests.SELF_TEST):
        from . import selftest

        return (selftest.measure if op == requests.MEASURE else selftest.run)(_switch(firmware), firmware.clock)
    if firmware.settings.on_trial or (firmware.slots and firmware.slots.on_trial()):
        raise RefusalError("the last change is still on trial")
    if op == requests.SETTINGS:
        return _change_settings(firmware, request)
    if op in (requests.OFFER, requests.CHUNK, requests.INSTALL):
        from . import update

        return update.answer(firmware, request)
    raise RefusalError("this firmware does not know " + op)


def _switch(firmware: "Firmware") -> "Switch":
    if firmware.slots and firmware.slots.safe:
        raise RefusalError("the device is in safe mode")
    return firmware.switch  # type: ignore[return-value]


def _status(firmware: "Firmware") -> "Fields":
    slots, stored = firmware.slots, firmware.settings
    return {
        "boot": firmware.link.boot,
        "uptime_ms": firmware.clock.now_ms(),
        "firmware": VERSION,
        "serial": slots.serials.get(slots.running, 0) if slots else 0,
        "on_trial": stored.on_trial or bool(slots and slots.on_trial()),
        "change_id": stored.change_id,
        "trust": [settings.digest(authority) for authority in stored.authorities],
        "settings": {key: getattr(stored, key) for key in _SHOWN_KEYS.split()},
    }


def _change_settings(firmware: "Firmware", request: Request) -> "Fields":
    changes = request.fields.get("changes")
    if not isinstance(changes, dict):
        raise RefusalError("changes must be an object")
    for key in changes:
        if key not in _SHOWN_KEYS.split() + _UNSHOWN_KEYS.split():
            raise RefusalError(key + " can be changed only over USB")
    if firmware.settings.authorities and not changes.get("authorities", True):
        raise RefusalError("TLS can be switched off only over USB")
    if isinstance(changes.get("authorities"), list):
        known = {settings.digest(authority): authority for authority in firmware.settings.authorities}
        changes["authorities"] = [known.get(each, each) for each in changes["authorities"]]
    if not changes.get("droop", True):
        changes["fallback_mhz"] = 0
    changes["change_id"] = request.id
    settings.save(firmware.board, changes, settings.TRIAL_FILE)
    firmware.restart()
    return {}
