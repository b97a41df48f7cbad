"""Turns one of the server's events into the hub's own: a shed or a price for each of its intervals."""

import hashlib
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element

from tankflex.service.config.records import moment
from tankflex.service.config.settings import OpenAdrSettings
from tankflex.service.openadr.wire import every, name_of, seconds, text, unix_s
from tankflex.service.programs.events import LONGEST_EVENT_S, NewEvent
from tankflex.tables import plain_name

PREFIX = "oadr-"
MOST_INTERVALS = 200  # two days of quarter-hours
_SCALES = {
    "p": 1e-12,
    "n": 1e-9,
    "micro": 1e-6,
    "m": 1e-3,
    "c": 0.01,
    "d": 0.1,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
    "T": 1e12,
}

Meaning = Callable[[float], dict[str, Any] | None]


class UnsupportedError(ValueError):
    """A signal that the hub cannot follow."""


def stem_of(event_id: str) -> str:
    """Return how the ids of an event's pieces begin. The server's ids may be any text, and ours may not."""
    return f"{PREFIX}{hashlib.sha256(event_id.encode()).hexdigest()[:16]}-"


def random_delay_s(event: Element, settings: OpenAdrSettings) -> int:
    """Choose how late to start and end, so that clients do not all move at once. It is the same after a restart."""
    share = hashlib.sha256(f"{settings.ven_name} {text(event, 'eventDescriptor/eventID')}".encode()).digest()[0] / 255
    return round(share * seconds(event, "eiActivePeriod/properties/tolerance/tolerate/startafter"))


def pieces(event: Element, settings: OpenAdrSettings, rated_w: Callable[[], float]) -> dict[str, NewEvent]:
    """Return the hub's events by id. Raises ValueError, with the reason, unless all can be followed."""
    event_id = text(event, "eventDescriptor/eventID")
    name = "".join(each if each.isprintable() else " " for each in f"OpenADR {event_id}")[:100]
    period = every(event, "eiActivePeriod/properties")[0]
    first_s = unix_s(period, "dtstart/date-time") + random_delay_s(event, settings)
    last_s = first_s + (seconds(period, "duration/duration") or LONGEST_EVENT_S)  # 0 is "until cancelled"
    signals = list(filter(_is_for_water_heaters, every(event, "eiEventSignals/eiEventSignal")))
    if not signals:
        raise UnsupportedError("its signals are for other classes of device")
    # Beside another signal, SIMPLE is the same request in coarser words, for clients that know no other.
    meanings = [(signal, _meaning(signal, settings, rated_w)) for signal in signals]
    followed = [(signal, meaning) for signal, meaning in meanings if meaning]
    followed = [each for each in followed if text(each[0], "signalName").upper() != "SIMPLE"] or followed
    if not followed:
        kinds = ", ".join(f"{text(each, 'signalName')} {text(each, 'signalType')}" for each in signals)
        raise UnsupportedError(f"it has no signal that tankflex follows, only {kinds[:200]!r}")
    found, number = {}, 0
    for signal, meaning in followed:
        start_s = first_s
        for interval in every(signal, "intervals/interval"):
            if (number := number + 1) > MOST_INTERVALS:
                raise ValueError(f"it has over {MOST_INTERVALS} intervals")
            if every(interval, "dtstart"):  # the profile leaves this out, but some servers give it
                start_s = first_s + unix_s(interval, "dtstart/date-time") - unix_s(period, "dtstart/date-time")
            end_s = min(start_s + (seconds(interval, "duration/duration") or LONGEST_EVENT_S), last_s)
            if end_s - start_s > LONGEST_EVENT_S:
                raise ValueError("it has an interval of over 7 days")
            if end_s > start_s and (fields := meaning(float(text(interval, "signalPayload/payloadFloat/value")))):
                fields |= {"start": moment(start_s), "end": moment(end_s)}
                found[f"{stem_of(event_id)}{number}"] = NewEvent(name=name, group=settings.group, **fields)
            start_s = end_s
    return found


def _is_for_water_heaters(signal: Element) -> bool:
    classes = [plain_name(each.text or "") for each in every(signal, "eiTarget/endDeviceAsset/mrid")]
    return not classes or "waterheater" in classes


def _meaning(signal: Element, settings: OpenAdrSettings, rated_w: Callable[[], float]) -> Meaning | None:
    units = [each for each in signal if every(each, "itemUnits")]
    unit, scale = (name_of(units[0]), _SCALES.get(text(units[0], "siScaleCode"), 1)) if units else ("", 1)

    def simple(level: float) -> dict[str, Any] | None:
        if level not in (0, 1, 2, 3):
            raise ValueError(f"SIMPLE has the levels 0 to 3, and not {level:g}")
        return {"kind": "shed", "power_w": settings.simple_limits_w[int(level) - 1]} if level else None

    match text(signal, "signalName").upper(), text(signal, "signalType"), unit:
        case "SIMPLE", "level", _:
            return simple
        case "ELECTRICITY_PRICE" | "ENERGY_PRICE", "price", "currencyPerKWh" | "":
            return lambda price: {"kind": "price", "per_kwh": price * scale}
        case "LOAD_DISPATCH", "setpoint", "powerReal" | "":
            return lambda power: {"kind": "shed", "power_w": power * scale}
        case "LOAD_CONTROL", "x-loadControlCapacity", _:
            whole_w = rated_w()
            return lambda share: None if share >= 1 else {"kind": "shed", "power_w": round(share * whole_w)}
    return None
