"""The part of the payloads that a device needs. messages.py adds the rest, for which a board has no room.

Decoding checks every known field, ignores unknown ones, and raises only MessageError.
"""

import json
import math
import sys

from . import syntax

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .droop import DroopState

MAX_PAYLOAD_BYTES = 1024
MAX_REQUEST_BYTES = 2560  # an RSA-4096 authority or a chunk of an update, in base 64; a board's heap has few wider gaps
MAX_LEASE_S = 900
MAX_AWAY_S = 30 * 86_400
REPORT_EVERY_S = 60
MAX_COUNT = 2**53  # the largest whole number that every JSON reader holds exactly

ONLINE = b"online"
OFFLINE = b"offline"

WHY_LEASE = "lease"
WHY_TRIP = "trip"
WHY_TEST = "test"
WHY_BOOST = "boost"
WHY_CAP = "cap"
WHY_FAULT = "fault"

ALARM_CT_LOST = "ct-lost"
ALARM_CT_RANGE = "ct-range"
ALARM_OVER_CURRENT = "over-current"
ALARM_NO_CURRENT = "no-current"
ALARM_RELAY_STUCK = "relay-stuck"
ALARM_STORAGE = "storage"
ALARM_OVERDUE = "cut-out-overdue"
ALARM_SAFE_MODE = "safe-mode"
ALARM_EVICTED = "evicted"

# CPython's own reader is strict enough, and a hub needs its speed.
_LAX_JSON = sys.implementation.name == "micropython"


class MessageError(ValueError):
    """The payload is not a valid message."""


class Command:
    """Stay open until the uptime `until_ms`, in place of any running lease. 0 closes."""

    def __init__(self, boot: str, epoch: int, n: int, until_ms: int) -> None:
        self.boot = boot
        self.epoch = epoch
        self.n = n
        self.until_ms = until_ms


class Report:
    """A device's whole state."""

    def __init__(
        self,
        boot: str,
        uptime_ms: int,
        power_w: float | None,
        energy_wh: int,
        closed: bool,
        available: bool,
        why: str | None = None,
        ack: tuple[int, int] | None = None,
        alarms: tuple[str, ...] = (),
        dropped: int = 0,
        operations: int | None = None,
        away_s: int = 0,
        free_bytes: int | None = None,
        droop: "DroopState | None" = None,
    ) -> None:
        self.boot = boot
        self.uptime_ms = uptime_ms
        self.power_w = power_w
        self.energy_wh = energy_wh
        self.closed = closed
        self.available = available
        self.why = why
        self.ack = ack
        self.alarms = alarms
        self.dropped = dropped
        self.operations = operations
        self.away_s = away_s
        self.free_bytes = free_bytes
        self.droop = droop


class Info:
    """What a device is, and why it last started."""

    def __init__(self, firmware: str, board: str, sensors: tuple[str, ...], reset_cause: str, boots: int = 0) -> None:
        self.firmware = firmware
        self.board = board
        self.sensors = sensors
        self.reset_cause = reset_cause
        self.boots = boots


def decode_command(payload: bytes) -> Command:
    fields = decode(payload)
    return Command(
        word(fields.get("boot"), "boot"),
        count(fields.get("epoch"), "epoch"),
        count(fields.get("n"), "n"),
        count(fields.get("until_ms"), "until_ms"),
    )


def encode_report(report: Report) -> bytes:
    power_w = report.power_w
    return encode(
        {
            "boot": report.boot,
            "uptime_ms": report.uptime_ms,
            # Neither interpreter's spelling of NaN or infinity is JSON.
            "power_w": round(power_w) if power_w is not None and math.isfinite(power_w) else None,
            "energy_wh": report.energy_wh,
            "closed": report.closed,
            "available": report.available,
            "why": report.why,
            "ack": report.ack,
            "alarms": report.alarms,
            "dropped": report.dropped,
            "operations": report.operations,
            "away_s": report.away_s,
            "free_bytes": report.free_bytes,
            "droop": report.droop and dict(report.droop.__dict__),
        }
    )


def encode_info(info: Info) -> bytes:
    return encode(
        {
            "firmware": info.firmware,
            "board": info.board,
            "sensors": info.sensors,
            "reset_cause": info.reset_cause,
            "boots": info.boots,
        }
    )


def encode(fields: dict[str, object]) -> bytes:
    return json.dumps(fields, separators=(",", ":")).encode()


def decode(payload: bytes, max_bytes: int = MAX_PAYLOAD_BYTES) -> dict[str, object]:
    """The JSON object in a payload of legal size."""
    if len(payload) > max_bytes:
        raise MessageError("the payload is oversized")
    try:
        fields = syntax.loads(payload) if _LAX_JSON else json.loads(payload.decode())
    except (ValueError, RuntimeError):  # deep nesting is a RuntimeError
        raise MessageError("the payload is not JSON")
    if not isinstance(fields, dict):
        raise MessageError("the payload is not a JSON object")
    return fields


def word(value: object, name: str) -> str:
    if not isinstance(value, str) or not 1 <= len(value) <= 32:
        raise MessageError(name + " must be text of 1 to 32 characters")
    return value


def count(value: object, name: str) -> int:
    if type(value) is not int or not 0 <= value <= MAX_COUNT:
        raise MessageError(name + " must be a whole number from 0 to 2^53")
    return value
