"""Changes to devices in the field: addresses, authorities, logins and settings. Each can be run again."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from tankflex.errors import UserError
from tankflex.service.config.enrolment import Device
from tankflex.service.config.settings import is_loopback
from tankflex_device import settings as device_settings
from tankflex_device.probation import SETTINGS_TRIAL_MS
from tankflex_protocol import requests
from tankflex_provision.remote import Fields, Remote, await_login, try_login
from tankflex_provision.site import LOGINS_FOLDER, Site

NUMBERS = (
    *("mains_v", "mains_hz", "ct_a_per_v", "idle_a"),
    *("max_lease_s", "max_operations", "min_closed_s", "max_held_h", "boost_s"),
)
AT_ONCE = 50
LOGIN_WITHIN_S = 30
BACK_WITHIN_S = SETTINGS_TRIAL_MS / 1000 + 120

Show = Callable[[float, str], None]


@dataclass(frozen=True)
class Outcome:
    id: str
    ok: bool
    text: str


async def for_each(devices: Sequence[Device], job: Callable[[Device], Awaitable[str]], show: Show) -> list[Outcome]:
    """One device's failure does not stop the others."""
    turns, finished = asyncio.Semaphore(AT_ONCE), 0

    async def attempt(device: Device) -> Outcome:
        nonlocal finished
        async with turns:
            try:
                outcome = Outcome(device.id, True, await job(device))
            except UserError as error:
                outcome = Outcome(device.id, False, str(error))
        finished += 1
        show(finished / len(devices), f"{finished} of {len(devices)} devices")
        return outcome

    return await asyncio.gather(*map(attempt, devices))


async def change(remote: Remote, device: Device, changes: Fields) -> None:
    """The device restarts with the changes, and goes back on them if it cannot reach the hub."""
    sent, known = dict(changes), (await remote.status(device))["trust"]
    if "authorities" in sent:
        digests = {text: device_settings.digest(text) for text in changes["authorities"]}
        sent["authorities"] = [digest if digest in known else text for text, digest in digests.items()]
    reply = await remote.ask(device, requests.SETTINGS, once=True, changes=sent)
    if (await remote.after_restart(device, BACK_WITHIN_S)).get("change_id") != reply["id"]:
        raise UserError(f"{device.id} could not reach the hub with the new settings, and went back to the old ones.")


async def change_and_keep(remote: Remote, device: Device, changes: Fields) -> str:
    """Numbers are also noted in the folder, so that flashing the board again does not lose them."""
    await change(remote, device, changes)
    with remote.site.editing() as devices:
        devices[device.id].settings |= {key: value for key, value in changes.items() if key in NUMBERS}
    return "has new " + ", ".join(changes)


async def set_droop(remote: Remote, device: Device, on: bool, fallback_hz: float | None) -> str:
    """The folder notes whether droop is on, but never the fallback: no flashing may bring it back after an opt-out."""
    await change(remote, device, {"droop": int(on), "fallback_mhz": round(1000 * (fallback_hz or 0))})
    with remote.site.editing() as devices:
        devices[device.id].settings["droop"] = int(on)
    fallback = f"a fallback threshold of {fallback_hz:g} Hz" if fallback_hz else "no fallback threshold"
    return f"has droop on, with {fallback}" if on else "has droop off"


def read_changes(pairs: Sequence[str]) -> Fields:
    changes: Fields = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals or key not in (*NUMBERS, "wifi_ssid"):
            raise UserError(f"Write each change as KEY=VALUE. The keys are {', '.join(NUMBERS)} and wifi_ssid.")
        if key in NUMBERS and not re.fullmatch(r"\d{1,9}(\.\d+)?", text):
            raise UserError(f"{key} is {text[:40]!r}, but must be a number, such as 120 or 2.5.")
        changes[key] = text if key not in NUMBERS else float(text) if "." in text else int(text)
    return changes


async def sync(remote: Remote, device: Device) -> str:
    """Bring a device in line with the folder. An old login ends only once the device is seen to use the new one."""
    site, status = remote.site, await remote.status(device)
    is_virtual = is_loopback(str(status["settings"].get("host")))
    if not is_virtual:
        site.check_reachable()
    wanted = site.connection(device, on_this_machine=is_virtual)
    differences = _differences(status, wanted)
    if status["on_trial"]:
        raise UserError(f"{device.id} still has its last change on trial. Run this again in a few minutes.")
    if differences:
        await require_login(site, device)
        await change(remote, device, wanted)
    if len(device.logins) > 1:
        with site.editing() as devices:
            devices[device.id].logins = [
                login for login in devices[device.id].logins if login not in device.logins[:-1]
            ]
    return "has new " + ", ".join(differences) if differences else "is in line"


def begin_rotation(site: Site, ids: Sequence[str]) -> list[Device]:
    chosen = [device.id for device in site.devices(ids)]
    with site.editing() as devices:
        for device_id in chosen:
            if len(devices[device_id].logins) == 1:  # else an earlier rotation is waiting to be finished
                devices[device_id].add_login(site.settings.fleet)
    return site.devices(chosen)


async def revoke(site: Site, device_id: str) -> str:
    (device,) = site.devices([device_id])
    with site.editing() as devices:
        devices[device_id].logins = []
    found = await try_login(site, device.logins[0])
    if found is None:
        return "is revoked, and the broker will refuse it when it is next started"
    if found and not await await_login(site, device.logins[0], False, LOGIN_WITHIN_S):
        raise UserError(f"{device_id} is revoked here, but the broker still takes its login. {_cure(site)}.")
    return "is revoked"


async def load_logins(site: Site) -> str:
    """A broker of the user's own needs the files before the first device, and whenever the hub's login changes."""
    await asyncio.to_thread(site.export_logins)
    if site.settings.broker.after_enrolment and not await await_login(site, None, True, LOGIN_WITHIN_S):
        raise UserError(f"The broker does not take the hub's login. {_cure(site)}, and run this again.")
    return f"The logins are in {site.folder / LOGINS_FOLDER}."


async def require_login(site: Site, device: Device) -> None:
    if not await await_login(site, device.logins[-1], True, LOGIN_WITHIN_S):
        raise UserError(f"The broker does not take the login of {device.id}. {_cure(site)}, and run this again.")


def trusts_current_authority(site: Site, status: Fields) -> bool:
    return not _differences(status, {"authorities": site.authorities()})


def _cure(site: Site) -> str:
    return (
        "Restart the hub"
        if site.settings.broker.embedded
        else f"Load the files in {site.folder / LOGINS_FOLDER} into it"
    )


def _differences(status: Fields, wanted: Fields) -> list[str]:
    """The keys in which a device differs, as far as it shows them."""
    shown = status["settings"] | {"authorities": status["trust"]}
    wanted = wanted | {"authorities": list(map(device_settings.digest, wanted["authorities"]))}
    return [key for key, value in wanted.items() if shown.get(key, value) != value]
