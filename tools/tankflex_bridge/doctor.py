"""What `tankflex doctor` and `tankflex relay list` find by asking each relay. This changes nothing."""

import asyncio
from collections.abc import Iterator
from pathlib import Path

from tankflex.errors import UserError
from tankflex.service.config.relays import Relay, read_relays
from tankflex.service.doctor import Finding, Level
from tankflex_bridge.bridge import is_running
from tankflex_bridge.drivers import driver_for
from tankflex_bridge.enrolling import RISK
from tankflex_bridge.survey import Survey, survey

_AT_ONCE = 100


def survey_all(folder: Path) -> dict[str, tuple[Relay, Survey | str]]:
    """Each relay by its heater's id, with what it says or why it says nothing."""
    relays = {key: entry.relay for key, entry in read_relays(folder).heaters.items() if entry.relay}

    async def ask(relay: Relay, turn: asyncio.Semaphore) -> tuple[Relay, Survey | str]:
        try:
            async with turn:
                found = await survey(driver_for(relay.url, relay.password), relay.mode != "watched")
        except UserError as error:
            return relay, str(error).rstrip(".")
        return relay, found if found.identity.serial == relay.serial else "another relay has its address"

    async def ask_all() -> list[tuple[Relay, Survey | str]]:
        turn = asyncio.Semaphore(_AT_ONCE)
        return await asyncio.gather(*(ask(relay, turn) for relay in relays.values()))

    return dict(zip(relays, asyncio.run(ask_all()), strict=True))


def examine_relays(folder: Path) -> list[Finding]:
    try:
        surveys = survey_all(folder)
    except UserError as error:
        return [Finding("relays", "fault", str(error))]
    findings = [
        Finding("relays", level, f"{heater_id}: {text}")
        for heater_id, (relay, found) in surveys.items()
        for level, text in _judge(relay, found)
    ]
    if surveys and not is_running(folder):
        findings.append(Finding("relays", "warning", "No bridge runs. Start the hub, or `tankflex relay bridge`."))
    return findings


def _judge(relay: Relay, found: Survey | str) -> Iterator[tuple[Level, str]]:
    again = "Run `tankflex relay add` for it again."
    if isinstance(found, str):
        yield "fault", f"{found}. A relay that has died may leave its heater off."
        return
    yield "ok", f"{relay.model} answers, and is {'on' if found.reading.on else 'off'}."
    if found.reading.power_w is None:
        yield "fault", "Its meter gives no reading."
    if relay.mode == "paused":
        yield "fault", f"Adding or removing it was cut short. {again}"
    elif relay.mode == "at-risk":
        yield "warning", f"It cannot end a hold by itself. {RISK}"
    elif relay.mode == "controlled" and not found.identity.has_timer:
        yield "fault", f"It has lost its timer. {again}"
    for each in found.changes:  # while a person keeps it off, the backstop is disarmed on purpose
        level: Level = "fault" if found.reading.on else "warning"
        yield level, f"{each.name} must be {each.wanted} ({each.purpose}). Once the relay is on: {again}"
