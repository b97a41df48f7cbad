"""Who may reach the broker, and how each side knows the other."""

import ssl
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from tankflex.errors import UserError
from tankflex.service.config.enrolment import DEVICES_FILE, read_devices
from tankflex.service.config.relays import RELAYS_FILE, read_relays
from tankflex.service.config.settings import BrokerSettings, HeaterSettings, Settings, in_folder, reachable
from tankflex.service.transport.authority import KEYS_FILE, Keys, new_keys, read_keys, write_keys
from tankflex.service.transport.broker import Account, Guard
from tankflex_protocol import topics

HUB_USERNAME = "tankflex-hub"


@dataclass(frozen=True)
class Access:
    """Reads the folder anew at each call, because logins and keys change while a hub runs."""

    folder: Path
    settings: Settings

    def keys(self) -> Keys:
        keys = read_keys(self.folder)
        if keys is None:
            if read_devices(self.folder):
                raise UserError(
                    f"{self.folder / KEYS_FILE} is missing, and the enrolled devices trust no other. "
                    f"Restore it from a backup, or remove {DEVICES_FILE} and flash every device again."
                )
            write_keys(self.folder, keys := new_keys())
        return keys

    def stamp(self) -> list[tuple[int, int]]:
        """A value that changes whenever the logins or the keys are saved."""
        paths = (self.folder / DEVICES_FILE, self.folder / RELAYS_FILE, self.folder / KEYS_FILE)
        return [(found.st_ino, found.st_mtime_ns) for found in (path.stat() for path in paths if path.exists())]

    def hub_address(self) -> BrokerSettings:
        """Where the hub itself connects, and with which login."""
        broker = self.settings.broker
        changes = {"host": reachable(broker.host)}
        if broker.embedded and not broker.is_open:
            changes |= {"username": HUB_USERNAME, "password": self.keys().hub_password}
        return broker.model_copy(update=changes)

    def authorities(self) -> list[x509.Certificate]:
        broker = self.settings.broker
        if broker.embedded:
            return x509.load_pem_x509_certificates(self.keys().authority.encode())
        if broker.ca_file is None:
            return []
        path = in_folder(self.folder, broker.ca_file)
        try:
            data = path.read_bytes()
            return x509.load_pem_x509_certificates(data) if b"-----" in data else [x509.load_der_x509_certificate(data)]
        except OSError as error:
            raise UserError(f"broker.ca_file: {path} cannot be read: {error.strerror}. Check its name.") from None
        except ValueError:
            raise UserError(f"broker.ca_file: {path} holds no certificate. Give one in PEM or DER.") from None

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.settings.broker.uses_tls:
            return None
        trusted = b"".join(certificate.public_bytes(Encoding.DER) for certificate in self.authorities())
        context = ssl.create_default_context(cadata=trusted or None)
        context.check_hostname = not self.settings.broker.embedded  # the hub's authority signs for nobody else
        return context

    def accounts(self) -> list[Account]:
        """Each device's logins, with the topics that they may reach."""
        devices = read_devices(self.folder).values()
        logins = [(each.heater, login.username, login.password) for each in devices for login in each.logins]
        logins += [(each.heater, each.username, each.password) for each in read_relays(self.folder).heaters.values()]
        return [
            Account(name, password, self._topics(heater, topics.FROM_DEVICE), self._topics(heater, topics.TO_DEVICE))
            for heater, name, password in logins
        ]

    def guard(self) -> Guard:
        broker, own = self.settings.broker, self.hub_address()
        accounts = [Account(each.username, each.password or "") for each in (own, broker) if each.username]
        return Guard(accounts + self.accounts(), broker.is_open, self.keys().broker_pem() if broker.uses_tls else None)

    def _topics(self, heater: HeaterSettings, leaves: tuple[str, ...]) -> tuple[str, ...]:
        prefix = topics.device_prefix(self.settings.fleet, heater.part, heater.id)
        return tuple(prefix + leaf for leaf in leaves)
