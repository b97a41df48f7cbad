"""The steps from a bare board to its first report. Each can be done again, wherever the last run ended."""

import asyncio
import contextlib
import hashlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from tankflex.errors import UserError
from tankflex.service.config.enrolment import Device
from tankflex.service.config.folder import claim
from tankflex.service.transport.broker import EmbeddedBroker
from tankflex_device import VERSION
from tankflex_device.settings import FILE as SETTINGS_FILE
from tankflex_protocol.messages import Report
from tankflex_provision import bootloader, build, enrolling, signing
from tankflex_provision.console import FIRST_PROMPT_WITHIN_S, PROMPT_WITHIN_S, Console, open_console
from tankflex_provision.image import check_image, check_sha256_form, fetch_image
from tankflex_provision.orders import VIRTUAL, Order
from tankflex_provision.profiles import read_profile
from tankflex_provision.remote import SilentError, connect, printable
from tankflex_provision.site import Site
from tankflex_provision.upkeep import Show, require_login

REPORT_WITHIN_S = 120
_KEPT = ("ledger.0", "ledger.1", "slots.json")  # the safety rules' memory, and the count of boots

# In one step on the board: slot a is the proven one, and only an update signed from now on is newer.
_CHOOSE_SLOT = """
from tankflex_loader import Slots
slots = Slots()
slots.trial = slots.spare = None
slots.active, slots.serials, slots.planned = 'a', {{'a': {}}}, True
assert slots.save(), 'the flash cannot be written'
"""


@dataclass(frozen=True)
class ImageChoice:
    """`file` is written to every board. Without it, a board that has no suitable MicroPython gets `fallback`."""

    file: Path | None = None
    sha256: str | None = None
    fallback: Callable[[str, str | None, Callable[[float], None], str], Path] = fetch_image


@dataclass(frozen=True)
class Flashed:
    id: str
    chip: str
    mac: str
    firmware: str
    image_sha256: str | None  # None if the board's MicroPython was kept
    files_written: int
    power_w: float | None
    alarms: tuple[str, ...]
    label: str


def check_order(site: Site, order: Order, image: ImageChoice) -> None:
    """All that can be refused before a board is touched."""
    order.check()
    check_sha256_form(image.sha256)
    if image.file and not image.file.is_file():
        raise UserError(f"There is no file {image.file}. Check --firmware, or leave it out to download the image.")
    if order.port != VIRTUAL:
        site.check_reachable()
    if not order.wifi_ssid:
        raise UserError("Name the Wi-Fi network with --wifi, or in a column wifi_ssid.")
    site.authorities()
    signing.create_update_key(site.folder)
    signing.public_key(site.folder)
    if order.id:
        order = enrolling.as_last_flashed(site, order, order.id)
    profile = read_profile(order.board) if order.board else None
    if order.id:
        heater = enrolling.heater_for(site, order, order.id)
        if profile:
            profile.check_fit(heater.power_w, order.mains_v)


def flash(site: Site, order: Order, port: str, image: ImageChoice, show: Show) -> Flashed:
    def step(start: float, end: float, text: str) -> Callable[[float], None]:
        show(start, text)
        return lambda share: show(start + (end - start) * min(share, 0.99), text)

    step(0, 0.1, f"Looking at the chip on {port}")
    files = {f"a/{path}": data for path, data in build.slot_files().items()}
    chip, mac, variant = bootloader.identify(port)
    device_id = enrolling.id_for(site, order, mac)
    order = enrolling.as_last_flashed(site, order, device_id)
    profile = read_profile(order.board or chip)
    wiring = profile.settings()
    if wiring.chip != chip:
        raise UserError(
            f"The profile {profile.source} is for the {wiring.chip}, and {port} has an {chip}. Check --board."
        )
    heater = enrolling.heater_for(site, order, device_id)
    profile.check_fit(heater.power_w, order.mains_v)
    sha256 = check_image(image.file, chip, image.sha256) if image.file else None

    with contextlib.ExitStack() as stack:
        step(0.1, 0.2, "Looking for MicroPython")
        console = stack.enter_context(open_console(port))
        has_files = console.interrupt(PROMPT_WITHIN_S, blank_ends_it=True) and console.has_file_system()
        if image.file or not (has_files and console.suits_firmware()):
            stack.close()
            path = image.file or image.fallback(chip, image.sha256, step(0.2, 0.3, "Fetching MicroPython"), variant)
            sha256 = check_image(path, chip, image.sha256)
            console = _write_micropython(stack, port, chip, path, has_files, step(0.3, 0.5, "Writing MicroPython"))

        step(0.5, 0.6, f"Enrolling {heater.id}")
        device = enrolling.enrol(site, heater, mac, profile, order.mains())
        if order.board:
            enrolling.keep_profile(site, device, profile)
        label = enrolling.write_label(site, device)
        files |= {SETTINGS_FILE: enrolling.settings_for(site, device, order, profile)} | build.root_files()
        written = _install(
            console, files, build.main_file(wiring), step(0.6, 0.9, "Copying and verifying the firmware")
        )

        step(0.9, 1, "Waiting for the first report")
        with broker_running(site):
            report = asyncio.run(_first_report(site, device, console))
    show(1, "Done")
    return Flashed(device.id, chip, mac, VERSION, sha256, written, report.power_w, report.alarms, str(label))


def _write_micropython(
    stack: contextlib.ExitStack, port: str, chip: str, image: Path, keep_files: bool, show: Callable[[float], None]
) -> Console:
    """Returns the new MicroPython's console, which `stack` closes. Old files that it cannot mount are erased."""
    for erase in (False, True) if keep_files else (True,):
        stack.close()
        bootloader.write_image(port, chip, image, erase, show)
        console = stack.enter_context(open_console(port))
        if not (console.interrupt(FIRST_PROMPT_WITHIN_S) and console.suits_firmware()):
            raise UserError(
                f"The board on {port} does not start MicroPython 1.28. Press its reset button, and run this again."
            )
        if console.has_file_system():
            return console
    raise UserError(f"The board on {port} has no file system even after an erase. Its flash is faulty: use another.")


def _install(console: Console, files: build.Files, main_file: bytes, show: Callable[[float], None]) -> int:
    """Leaves these files on the board and no others. Without main.py, a half-written board starts nothing."""
    found = console.digests()
    stale = {path: data for path, data in files.items() if found.get(path) != hashlib.sha256(data).hexdigest()}
    unwanted = [path for path in found if path not in files and path not in _KEPT]
    console.remove(sorted(unwanted, key=lambda path: path != "main.py"))
    console.write(stale, show)
    console.run(_CHOOSE_SLOT.format(int(time.time())))
    console.write({"main.py": main_file}, lambda _: None)
    return len(stale) + 1


@contextlib.contextmanager
def broker_running(site: Site) -> Iterator[None]:
    """If the hub is not running, its broker is started for as long as this takes."""
    wanted = site.settings.broker
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(claim(site.folder))
        except UserError:
            pass
        else:
            if wanted.embedded:
                broker = EmbeddedBroker(site.folder / ".broker", wanted.host, wanted.port, site.access.guard)
                stack.callback(broker.stop)
                broker.start()
        yield


async def _first_report(site: Site, device: Device, console: Console) -> Report:
    try:
        async with connect(site) as remote:
            await require_login(site, device)
            console.restart()
            return await remote.report(device, REPORT_WITHIN_S)
    except SilentError:
        said = []
        with contextlib.suppress(OSError):
            said = [line for line in console.overhear().splitlines() if line.startswith(("broker ", "tankflex "))]
        cause = f"It says: {printable(said[-1])}" if said else "Check the Wi-Fi (2.4 GHz), the address and any firewall"
        raise UserError(f"{device.id} is flashed and enrolled, but has not reached the hub. {cause}.") from None
    except UserError:
        console.restart()
        raise
