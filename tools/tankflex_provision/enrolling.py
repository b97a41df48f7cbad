"""Works out what a board is to be, enrols it, and makes its settings."""

import json
import secrets
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tankflex.errors import UserError
from tankflex.service.config.enrolment import Device, read_devices
from tankflex.service.config.private_files import write_private
from tankflex.service.config.relays import read_relays
from tankflex.service.config.settings import HeaterSettings
from tankflex.service.config.settings_file import problem_text
from tankflex.text import open_text
from tankflex_device import settings as device_settings
from tankflex_provision import signing
from tankflex_provision.orders import VIRTUAL, Order
from tankflex_provision.profiles import MAX_PROFILE_BYTES, Profile, find_profile
from tankflex_provision.site import Site

LABELS_FOLDER = "labels"
PROFILES_FOLDER = "board-profiles"
_LABEL_CHARACTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none that is easily read as another
_CALIBRATION = ("ct_a_per_v", "idle_a")


def known_figures(site: Site, device_id: str) -> dict[str, Any]:
    """What the hub has of this heater: from its block in the settings, or else as last flashed, imported or edited."""
    if listed := _listed(site, device_id):
        return listed.model_dump(exclude_none=True)
    device, record = read_devices(site.folder).get(device_id), site.stored_heaters.get(device_id)
    flashed = device.heater.model_dump(exclude_none=True) if device else {}
    if record is None or (device and device.logins and json.loads(record.filed or "{}") != flashed):
        return flashed  # the database has yet to take the last flashing up
    return {name: getattr(record, name) for name in ("volume_l", "power_w", "part", *flashed)}


def heater_for(site: Site, order: Order, device_id: str) -> HeaterSettings:
    """The nameplate: from the order, and for the rest from what the hub has of this heater."""
    fields = known_figures(site, device_id) | order.nameplate() | {"id": device_id}
    if "volume_l" not in fields or "power_w" not in fields:
        raise UserError("Give the heater's nameplate, such as --volume-l 180 --power-w 3000.")
    try:
        heater = HeaterSettings.model_validate(fields)
    except ValidationError as error:
        raise UserError(problem_text(error.errors()[0])) from None
    if _listed(site, device_id) not in (None, heater):
        raise UserError(
            f"{device_id} has other figures in the hub's [[heaters]]. Change them there, or leave them out."
        )
    return heater


def id_for(site: Site, order: Order, mac: str) -> str:
    """Refuses to take the place of a working device, which a slip in typing an id would otherwise do."""
    devices = read_devices(site.folder)
    owner = next((device.id for device in devices.values() if device.mac == mac and device.logins), None)
    device_id = order.id or owner or "heater-" + mac.replace(":", "")[-6:]
    holder = devices.get(device_id)
    if device_id in read_relays(site.folder).heaters:
        raise UserError(
            f"{device_id} has a bought relay. To replace it: tankflex relay remove {site.folder} {device_id}"
        )
    if owner not in (None, device_id):
        raise UserError(f"This board is enrolled as {owner}. To reuse it: tankflex device revoke {site.folder} {owner}")
    if holder and holder.logins and holder.mac != mac:
        raise UserError(
            f"{device_id} is another board. To replace it: tankflex device revoke {site.folder} {device_id}"
        )
    return device_id


def as_last_flashed(site: Site, order: Order, device_id: str) -> Order:
    """Fills in the wiring and the mains from the last time. A default pin or polarity could hold the heater off."""
    kept, device = _kept_profile(site, device_id), read_devices(site.folder).get(device_id)
    last = device.settings if device else {}
    return replace(
        order,
        board=order.board or (str(kept) if kept.is_file() else None),
        mains_v=order.mains_v or last.get("mains_v"),
        mains_hz=order.mains_hz or last.get("mains_hz"),
    )


def keep_profile(site: Site, device: Device, profile: Profile) -> None:
    with open_text(find_profile(profile.source), MAX_PROFILE_BYTES) as file:
        text = file.read()
    write_private(_kept_profile(site, device.id), text)


def enrol(
    site: Site, heater: HeaterSettings, mac: str, profile: Profile, mains: Mapping[str, float] | None = None
) -> Device:
    """A board that is enrolled already keeps its login, its label and its calibration."""
    nominal_a_per_v = profile.settings().ct_a_per_v
    with site.editing() as devices:
        id_for(site, Order(id=heater.id), mac)  # again, now that no other process can enrol
        device = devices.get(heater.id)
        if not (device and device.logins):
            device = devices[heater.id] = Device(
                heater=heater,
                mac=mac,
                client_id=f"tankflex_{heater.id}_{secrets.token_hex(8)}",
                setup_password="-".join("".join(secrets.choice(_LABEL_CHARACTERS) for _ in range(4)) for _ in range(3)),
                nominal_a_per_v=nominal_a_per_v,
            )
            device.add_login(site.settings.fleet)
        if device.nominal_a_per_v != nominal_a_per_v:
            device.settings = {key: value for key, value in device.settings.items() if key not in _CALIBRATION}
        device.heater, device.nominal_a_per_v = heater, nominal_a_per_v
        device.settings |= mains or {}
    return device


def settings_for(site: Site, device: Device, order: Order, profile: Profile) -> bytes:
    fields = profile.fields | site.connection(device, on_this_machine=order.port == VIRTUAL) | device.settings
    fields |= {
        "fleet": site.settings.fleet,
        "part": device.heater.part,
        "id": device.id,
        "client_id": device.client_id,
        "heater_w": device.heater.power_w,
        "wifi_ssid": order.wifi_ssid,
        "wifi_password": order.wifi_password,
        "setup_password": device.setup_password,
        "update_key": signing.modulus_text(signing.public_key(site.folder)),
    }
    data = json.dumps(fields, ensure_ascii=False).encode()
    try:
        device_settings.parse(data)
    except device_settings.SettingsError as error:
        raise UserError(f"The board would refuse its settings. {error.key or 'The file'} {error.problem}") from None
    return data


def write_label(site: Site, device: Device) -> Path:
    path = site.folder / LABELS_FOLDER / f"{device.id}.txt"
    write_private(
        path,
        f"Water heater {device.id}\n\n"
        "More hot water: press the button. The heater is then left alone for 2 hours.\n\n"
        "New Wi-Fi: hold the button until the light blinks quickly (5 s), and let go.\n"
        f"Join the network   {('tankflex-' + device.id)[:32]}\n"
        f"with the password  {device.setup_password}\n"
        "and open           http://192.168.4.1\n\n"
        "The heater can come on at any time. Isolate it before any work.\n",
    )
    return path


def _listed(site: Site, device_id: str) -> HeaterSettings | None:
    return next((heater for heater in site.settings.heaters if heater.id == device_id), None)


def _kept_profile(site: Site, device_id: str) -> Path:
    return site.folder / PROFILES_FOLDER / f"{device_id}.toml"
