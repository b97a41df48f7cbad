"""`tankflex device check`: has a flashed board measure itself, over USB, and reports what it found."""

import contextlib
import hashlib
import json
import platform
import secrets
import time
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from mpremote.transport import TransportError, TransportExecError

from tankflex.errors import UserError
from tankflex_device import settings as device_settings
from tankflex_provision import build
from tankflex_provision.bringup_limits import FAIL, judge
from tankflex_provision.console import PROMPT_WITHIN_S, Console, open_console
from tankflex_provision.flashing import broker_running
from tankflex_provision.site import Site
from tankflex_provision.upkeep import Show

FORMAT = "tankflex-device-check"
VERSION = 1
CONNECTIONS = 30
SILENT_AFTER_S = 100  # longer than the board waits for a connection and then watches its loop
_MARK = "[check] "
_SAVES = ("check.0", "check.1")
_STAGES = {  # the share of the time that has passed when each begins
    "connections": (0.1, "Connecting again and again"),
    "quiet": (0.6, "Watching the loop and the ADC"),
    "droop": (0.8, "Timing droop"),
    "saves": (0.85, "Timing saves"),
    "watchdog": (0.9, "Hanging, for the watchdog"),
}

# A planned reset is no crash. Three crashes would put the board into safe mode.
_PLAN_RESET = "from tankflex_loader import Slots\nslots = Slots()\nslots.planned = True\nslots.save()\n"
# Each boot.py first replaces or removes itself, so that the board starts as usual again however the check ends.
_SECOND_BOOT = """\
import os
os.remove('boot.py')
import tankflex_bringup_reset
watch = tankflex_bringup_reset.PinWatch({pin}, {open_level})
"""
_FIRST_BOOT = """\
with open('boot.py', 'w') as file:
    file.write({second_boot!r})
import sys
sys.path.insert(0, '/{slot}')
import tankflex_bringup
tankflex_bringup.main({connections}, {token!r})
"""
_READ_SAVE = "from tankflex_device import board, storage\nsaved = storage.Record(board.Board(), 'check').load()"


def check_board(site: Site, port: str, show: Show, is_virtual: bool = False) -> dict[str, Any]:
    """Returns the report. It holds no name, address or password."""
    probes, token = build.beside_slots("bringup", "bringup_reset"), secrets.token_hex(4)
    show(0, f"Looking at the board on {port}")
    with open_console(port) as console, broker_running(site):
        if not console.interrupt(PROMPT_WITHIN_S, blank_ends_it=True):
            raise _not_flashed(site, port, "has no MicroPython")
        try:
            slot, about = _look_at(console, site, port)
            wiring = device_settings.parse(console.value(f"open({device_settings.FILE!r}, 'rb').read()"))
            second_boot = _SECOND_BOOT.format(pin=wiring.relay_pin, open_level=wiring.relay_open_level)
            boot = _FIRST_BOOT.format(second_boot=second_boot, slot=slot, connections=CONNECTIONS, token=token)
            _clean_up(console, probes)
            console.write(probes | {"boot.py": boot.encode()}, lambda _: None)
        except device_settings.SettingsError as error:
            raise _not_flashed(site, port, f"refuses its settings ({error})") from None
        finally:
            console.restart()
        figures = _listen(console, show)
        if not figures.get("port_lost") and _regain(console):
            figures["lost_saves"] = _lost_saves(console, token, figures.get("last_save"))
            _clean_up(console, probes)
            console.restart()
    findings = judge(figures)
    show(1, "Done")
    return {
        "format": FORMAT,
        "version": VERSION,
        "passed": not any(finding.result == FAIL for finding in findings),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "tankflex": version("tankflex"),
        "host": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "board": about | {"chip": wiring.chip, "virtual": is_virtual, "ct_a_per_v": round(wiring.ct_a_per_v, 2)},
        "checks": [asdict(finding) for finding in findings],
        "figures": figures,
    }


def _not_flashed(site: Site, port: str, problem: str) -> UserError:
    return UserError(f"The board on {port} {problem}. Flash it first: tankflex flash {site.folder}")


def _look_at(console: Console, site: Site, port: str) -> tuple[str, dict[str, object]]:
    """The slot that the board starts, and what the report says of the board."""
    found = console.digests()
    if not {"main.py", device_settings.FILE, *build.root_files()} <= found.keys():
        raise _not_flashed(site, port, "has no tankflex firmware")
    console.run(_PLAN_RESET)
    slot = console.value("slots.active")
    digests = {path.partition("/")[2]: digest for path, digest in found.items() if path.startswith(f"{slot}/")}
    if digests != {path: hashlib.sha256(data).hexdigest() for path, data in build.slot_files().items()}:
        raise _not_flashed(site, port, "has the firmware of another release")
    micropython, machine = console.value("(sys.version, getattr(sys.implementation, '_machine', ''))")
    return slot, {"micropython": micropython, "machine": machine, "firmware_sha256": build.firmware_sha256(digests)}


def _listen(console: Console, show: Show) -> dict[str, Any]:
    """What the board tells, until it is done or falls silent."""
    figures: dict[str, Any] = {}
    heard, heard_s = "", time.monotonic()
    while figures.get("stage") != "done" and time.monotonic() < heard_s + SILENT_AFTER_S:
        time.sleep(0.02)
        try:
            *lines, heard = (heard + console.overhear()).split("\n")
        except OSError:
            try:
                console.reopen()
            except TransportError:  # what was measured so far is still worth a report
                return figures | {"port_lost": True}
            continue
        for line in lines:
            if _MARK in line:
                with contextlib.suppress(ValueError):  # a reset can cut a line short
                    figures |= json.loads(line.partition(_MARK)[2])
                    heard_s = time.monotonic()
        if stage := _STAGES.get(figures.get("stage", "")):
            show(max(stage[0], 0.1 + 0.5 * figures.get("connections", 0) / CONNECTIONS), stage[1])
    return figures


def _regain(console: Console) -> bool:
    """A board that no longer answers still gets its report."""
    try:
        return console.interrupt(PROMPT_WITHIN_S)
    except OSError:
        return False


def _lost_saves(console: Console, token: str, last_save: int | None) -> int | None:
    if last_save is None:
        return None
    try:
        console.run(_READ_SAVE)
        saved = console.value("saved") or {}
    except TransportExecError:
        saved = {}
    return last_save - (saved["count"] if saved.get("token") == token else -1)


def _clean_up(console: Console, probes: build.Files) -> None:
    console.remove(sorted({"boot.py", *_SAVES, *probes}.intersection(console.value("os.listdir()"))))
    console.run(_PLAN_RESET)
