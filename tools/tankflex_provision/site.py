"""A hub's folder, as the tools see it: its devices, their logins, and what each must be told to reach the hub."""

import base64
import hashlib
import secrets
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

from cryptography.hazmat.primitives.serialization import Encoding

from tankflex.errors import UserError
from tankflex.service.config.enrolment import Device, editing_devices, read_devices
from tankflex.service.config.private_files import write_private
from tankflex.service.config.records import HeaterRecord
from tankflex.service.config.settings import is_loopback, split_address
from tankflex.service.config.settings_file import FILE_NAME, read_settings
from tankflex.service.store import database
from tankflex.service.store.lookups import read_heaters
from tankflex.service.transport.access import Access
from tankflex.service.transport.authority import SERVER_NAME
from tankflex.service.transport.broker import Account
from tankflex_protocol import topics

LOGINS_FOLDER = "logins"
MAX_AUTHORITIES = 2
HOOK_WITHIN_S = 60
_PBKDF2_ROUNDS = 101  # Mosquitto's own default; the passwords are random, so more would add nothing


class Site:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.settings = read_settings(folder)
        self.access = Access(folder, self.settings)

    def devices(self, ids: Sequence[str] = ()) -> list[Device]:
        """The devices with these ids, or else every one that is not revoked."""
        devices = read_devices(self.folder)
        for device_id in ids:
            if device_id not in devices:
                raise UserError(f"No device {device_id!r} is enrolled. See `tankflex device list {self.folder}`.")
            if not devices[device_id].logins:
                raise UserError(f"{device_id} is revoked. Flash it again to give it a new login.")
        return [devices[each] for each in dict.fromkeys(ids)] or [each for each in devices.values() if each.logins]

    @cached_property
    def stored_heaters(self) -> dict[str, HeaterRecord]:
        """What was imported or edited is in the database alone. Retired heaters count, and removed ones do not."""
        url = self.settings.store.url
        if url is None and not (self.folder / database.FILE_NAME).exists():
            return {}
        with database.open_database(self.folder, url) as opened:
            return {each.id: each for each in read_heaters(opened, retired_too=True) if each.volume_l}

    def prefix(self, device: Device) -> str:
        return topics.device_prefix(self.settings.fleet, device.heater.part, device.id)

    @contextmanager
    def editing(self) -> Iterator[dict[str, Device]]:
        with self.changing_logins(), editing_devices(self.folder) as devices:
            yield devices

    @contextmanager
    def changing_logins(self) -> Iterator[None]:
        """A running hub passes the changes on to its embedded broker. Any other broker is told from here."""
        self.access.keys()  # they must exist before the first device does
        before = self.access.accounts()
        yield
        if not self.settings.broker.embedded and self.access.accounts() != before:
            self.export_logins()

    def export_logins(self) -> None:
        broker = self.settings.broker
        hub = [Account(broker.username, broker.password or "")] if broker.username else []
        accounts = hub + self.access.accounts()
        write_private(self.folder / LOGINS_FOLDER / "mosquitto.passwords", "".join(map(_password_line, accounts)))
        write_private(self.folder / LOGINS_FOLDER / "mosquitto.acl", "\n".join(map(self._acl, accounts)))
        if broker.after_enrolment:
            try:
                subprocess.run(broker.after_enrolment, cwd=self.folder, stdout=2, check=True, timeout=HOOK_WITHIN_S)
            except (OSError, subprocess.SubprocessError) as error:
                raise UserError(f"The logins are saved, but broker.after_enrolment failed: {error}") from None

    def check_reachable(self) -> None:
        """Whether a real board could connect."""
        broker, path = self.settings.broker, self.folder / FILE_NAME
        host = split_address(broker.address or broker.host, broker.port)[0]
        if host in ("0.0.0.0", "::") or is_loopback(host) or (broker.embedded and is_loopback(broker.host)):
            listen = ' and host = "0.0.0.0", and restart the hub' if broker.embedded else ""
            raise UserError(
                f"A board could not reach this hub. Under [broker] in {path}, set address to the broker's address "
                f'on the devices\' network, such as "192.168.1.10"{listen}.'
            )

    def connection(self, device: Device, on_this_machine: bool) -> dict[str, object]:
        """The settings with which a device reaches the hub."""
        broker = self.settings.broker
        addresses = [broker.address or self.access.hub_address().host, broker.spare_address]
        (host, port), (spare_host, spare_port) = (split_address(each or "", broker.port) for each in addresses)
        if on_this_machine:  # a virtual board never leaves it
            host = host if is_loopback(host) else self.access.hub_address().host
            spare_host = spare_host if is_loopback(spare_host) else ""
        return {
            "host": "127.0.0.1" if host == "localhost" else host,
            "port": port,
            "spare_host": spare_host,
            "spare_port": spare_port,
            "username": device.logins[-1].username,
            "password": device.logins[-1].password,
            "authorities": self.authorities(),
            "server_name": SERVER_NAME if broker.embedded else "",
            "trusted_date": f"{datetime.now(UTC):%Y%m%d%H%M%S}",
        }

    def authorities(self) -> list[str]:
        if not self.settings.broker.uses_tls:
            return []
        found = self.access.authorities()
        if not 1 <= len(found) <= MAX_AUTHORITIES:
            raise UserError(
                f"A board has no list of authorities. Under [broker] in {self.folder / FILE_NAME}, set ca_file to a "
                f"file with the root certificate behind your broker's, and at most one more. It has {len(found)}."
            )
        return [base64.b64encode(certificate.public_bytes(Encoding.DER)).decode() for certificate in found]

    def _acl(self, account: Account) -> str:
        if account.publish is None:
            return f"user {account.username}\ntopic readwrite {topics.ROOT}/{self.settings.fleet}/#\n"
        rules = [f"write {topic}" for topic in account.publish] + [f"read {topic}" for topic in account.subscribe or ()]
        return f"user {account.username}\n" + "".join(f"topic {rule}\n" for rule in rules)


def _password_line(account: Account) -> str:
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", account.password.encode(), salt, _PBKDF2_ROUNDS)
    encoded = b"$".join(map(base64.b64encode, (salt, digest))).decode()
    return f"{account.username}:$7${_PBKDF2_ROUNDS}${encoded}\n"
