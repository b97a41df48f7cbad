"""Every payload, for hubs and tools: all of payloads.py, and the other side of each of its messages."""

from .droop import DroopState as DroopState
from .droop import flag, optional_count
from .payloads import *  # noqa: F403
from .payloads import Command, Info, MessageError, Report, count, decode, encode, word

MAX_POWER_W = 100_000

# Only a bridge to a bought relay sends these.
WHY_OFF = "off"
WHY_WATCHED = "watched"
ALARM_SWITCHED_OFF = "switched-off"
ALARM_STAYS_OFF = "stays-off"
ALARM_RELAY_SETTINGS = "relay-settings"
ALARM_NO_TIMER = "no-timer"


def encode_command(command: Command) -> bytes:
    return encode({"boot": command.boot, "epoch": command.epoch, "n": command.n, "until_ms": command.until_ms})


def decode_report(payload: bytes) -> Report:
    fields = decode(payload)
    why = fields.get("why")
    return Report(
        word(fields.get("boot"), "boot"),
        count(fields.get("uptime_ms"), "uptime_ms"),
        _power_w(fields.get("power_w")),
        count(fields.get("energy_wh"), "energy_wh"),
        flag(fields.get("closed"), "closed"),
        flag(fields.get("available"), "available"),
        None if why is None else word(why, "why"),
        _ack(fields.get("ack")),
        _words(fields.get("alarms", []), "alarms"),
        count(fields.get("dropped", 0), "dropped"),
        optional_count(fields, "operations"),
        count(fields.get("away_s", 0), "away_s"),
        optional_count(fields, "free_bytes"),
        _droop_state(fields.get("droop")),
    )


def decode_info(payload: bytes) -> Info:
    fields = decode(payload)
    return Info(
        word(fields.get("firmware"), "firmware"),
        word(fields.get("board"), "board"),
        _words(fields.get("sensors", []), "sensors"),
        word(fields.get("reset_cause"), "reset_cause"),
        count(fields.get("boots", 0), "boots"),
    )


def _words(value: object, name: str) -> tuple[str, ...]:
    if not isinstance(value, list):
        raise MessageError(name + " must be a list")
    return tuple(word(each, name) for each in value)


def _power_w(value: object) -> float | None:
    """An impossible number counts as no reading, so that the report's other fields still serve."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        raise MessageError("power_w must be a number or null")
    return value if 0 <= value <= MAX_POWER_W else None


def _droop_state(fields: object) -> DroopState | None:
    if fields is None:
        return None
    if not isinstance(fields, dict):
        raise MessageError("droop must be an object or null")
    return DroopState(
        count(fields.get("mains_hz"), "mains_hz"),
        flag(fields.get("zero_cross", False), "zero_cross"),
        optional_count(fields, "frequency_mhz"),
        optional_count(fields, "under_mhz"),
        optional_count(fields, "over_mhz"),
        optional_count(fields, "fallback_mhz"),
        _ack(fields.get("ack")),
        count(fields.get("trips", 0), "trips"),
    )


def _ack(value: object) -> tuple[int, int] | None:
    if value is None:
        return None
    if not isinstance(value, list) or len(value) != 2:
        raise MessageError("ack must be [epoch, n] or null")
    return count(value[0], "ack"), count(value[1], "ack")
