"""Keeps the hub's events in step with the server's, and decides whether to opt in."""

import logging
from typing import Any
from xml.etree.ElementTree import Element

from pydantic import ValidationError

from tankflex.errors import UserError
from tankflex.service.config.problems import problems_text
from tankflex.service.config.records import moment
from tankflex.service.config.settings import OpenAdrSettings
from tankflex.service.console import Console
from tankflex.service.openadr import signals
from tankflex.service.openadr.wire import every, name_of, text
from tankflex.service.programs.events import Event, NewEvent
from tankflex.service.store.changes import Changes
from tankflex.service.store.database import StoreError
from tankflex.service.views import EventView

log = logging.getLogger(__name__)

WHO = "openadr"
_OUT_OF_SEQUENCE, _INVALID_DATA, _SIGNAL_NOT_SUPPORTED = 450, 454, 460
_MOST_EVENTS = 2000


async def follow(
    console: Console, settings: OpenAdrSettings, offer: Element, ven_id: str | None, newest: dict[str, Element]
) -> list[dict[str, Any]]:
    """Follow an oadrDistributeEvent, and return the responses. It is the whole list, so what it leaves out ends.

    `newest` is kept between calls. It holds the latest version of each event, by the stem of its id.
    """
    ours = {each.id: each for each in await console.events(_MOST_EVENTS) if each.id.startswith(signals.PREFIX)}
    wanted: dict[str, NewEvent] = {}
    responses, in_force = [], set()
    for offered in every(offer, "oadrEvent"):
        sent = every(offered, "eiEvent")[0]
        stem = signals.stem_of(event_id := text(sent, "eventDescriptor/eventID"))
        event = newest[stem] = max(sent, newest.pop(stem, sent), key=_version)
        status, code, refusal = text(event, "eventDescriptor/eventStatus"), 200, None
        if status not in ("cancelled", "completed"):
            in_force.add(stem)
            try:
                pieces = signals.pieces(event, settings, lambda: console.rated_w(settings.group))
                refusal = await _refusal(console, settings, event, ven_id, ours)
                if not refusal and text(event, "eventDescriptor/testEvent").lower() in ("", "false"):
                    wanted |= pieces
            except StoreError:
                raise  # no reason to opt out
            except ValidationError as error:
                code, refusal = _INVALID_DATA, problems_text(error.errors()).rstrip(".")
            except (ValueError, OverflowError, UserError) as error:
                code = _SIGNAL_NOT_SUPPORTED if isinstance(error, signals.UnsupportedError) else _INVALID_DATA
                refusal = str(error).rstrip(".")
        response = {
            "event_id": event_id,
            "modification_number": _version(sent),
            "opt_type": "optOut" if refusal else "optIn",
            "response_code": code,
            "response_description": refusal or "OK",
            "required": text(offered, "oadrResponseRequired") == "always",
        }
        if event is not sent:
            response |= {"response_code": _OUT_OF_SEQUENCE, "response_description": "a later modification stands"}
        responses += [response] if status != "completed" or event is not sent else []
    for piece_id, piece in wanted.items():
        if piece.end and piece.end.timestamp() > console.now_s() + 1 and not _same(ours.get(piece_id), piece):
            await console.change(WHO, Changes.put_event, piece, piece_id)
    for stale in ours.values():
        if stale.id not in wanted and stale.status in ("coming", "running"):
            stem = stale.id.rstrip("0123456789")
            ended = None if stem in in_force else newest.get(stem)
            await _end(console, stale, _delay_s(ended, settings, ours) if ended is not None else 0)
    for stem in list(newest)[:-_MOST_EVENTS]:
        del newest[stem]
    return responses


def _version(event: Element) -> int:
    return int(text(event, "eventDescriptor/modificationNumber"))


def _delay_s(ended: Element, settings: OpenAdrSettings, ours: dict[str, EventView]) -> float:
    """An event that starts late at random ends as late, unless it is cancelled before it starts (rules 65 and 66)."""
    stem = signals.stem_of(text(ended, "eventDescriptor/eventID"))
    running = any(each.status == "running" for each in ours.values() if each.id.startswith(stem))
    completed = text(ended, "eventDescriptor/eventStatus") == "completed"
    return signals.random_delay_s(ended, settings) if running or completed else 0


async def _end(console: Console, piece: EventView, within_s: float) -> None:
    end = moment(console.now_s() + within_s)
    if within_s < 2 or piece.start >= end:
        await console.change(WHO, Changes.cancel_event, piece.id)
    elif piece.end > end:
        fields = piece.model_dump(include={"name", "kind", "group", "power_w", "per_kwh", "start"})
        await console.change(WHO, Changes.put_event, NewEvent(**fields, end=end), piece.id)


async def _refusal(
    console: Console, settings: OpenAdrSettings, event: Element, ven_id: str | None, ours: dict[str, EventView]
) -> str | None:
    own = {"venID": ven_id, "resourceID": console.settings.fleet}
    targets = [(name_of(each), (each.text or "").strip()) for each in every(event, "eiTarget/*")]
    # Of other kinds of target, such as groups, only the server knows the members.
    if targets and all(kind in own and own[kind] != value for kind, value in targets):
        return "it is meant for others"
    if settings.opt == "out":
        return "the settings opt out of every event"
    if console.fleet(settings.group).watch_only:
        return "the hub is in watch-only mode"
    stem = signals.stem_of(text(event, "eventDescriptor/eventID"))
    for piece in ours.values():
        if piece.id.startswith(stem) and piece.cancelled:
            changes = (await console.changes(1, subject=f"event:{piece.id}")).changes
            if changes and changes[0].who != WHO:
                return "an operator has ended it"
    return None


def _same(stored: Event | None, piece: NewEvent) -> bool:
    if stored is None or stored.cancelled or piece.start is None:
        return False
    keys = {"kind", "group", "power_w", "per_kwh", "end"}
    on_time = abs((stored.start - piece.start).total_seconds()) < 1
    return on_time and stored.model_dump(include=keys) == piece.model_dump(include=keys)
