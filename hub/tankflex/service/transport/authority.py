"""The hub's own certificate authority, and the embedded broker's certificate.

Certificates are valid from before any board's calendar starts and never expire (RFC 5280, 4.1.2.5), and they name the
hub and not its address. So neither a clock nor a move can strand a device. Trust ends by replacing the authority.
"""

import secrets
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from pydantic import BaseModel, Field

from tankflex.errors import UserError
from tankflex.service.config.private_files import read_private, write_private

KEYS_FILE = "keys.json"
AUTHORITY_FILE = "authority.crt"
SERVER_NAME = "tankflex-hub"
MAX_BRIDGES = 3  # each costs a board another signature check, and about 2 kB, at every connection

_VALID_FROM = datetime(1999, 1, 1, tzinfo=UTC)
_VALID_UNTIL = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


class Keys(BaseModel):
    """Keys and certificates are PEM. A bridge is a later authority signed by the one before; the newest is first."""

    version: Literal[1] = 1
    hub_password: str = Field(repr=False)
    authority: str
    authority_key: str = Field(repr=False)
    certificate: str
    certificate_key: str = Field(repr=False)
    bridges: list[str] = []

    def broker_pem(self) -> str:
        return self.certificate_key + self.certificate + "".join(self.bridges)


def read_keys(folder: Path) -> Keys | None:
    return read_private(folder / KEYS_FILE, Keys)


def write_keys(folder: Path, keys: Keys) -> None:
    write_private(folder / KEYS_FILE, keys.model_dump_json(indent=2))
    write_private(folder / AUTHORITY_FILE, keys.authority)


def new_keys(old: Keys | None = None) -> Keys:
    """A new authority. The old one vouches for it, so a device that knows only the old one still connects."""
    key, server_key = ec.generate_private_key(ec.SECP256R1()), ec.generate_private_key(ec.SECP256R1())
    name = _name(f"tankflex authority {secrets.token_hex(4)}")
    bridges = []
    if old:
        if len(old.bridges) >= MAX_BRIDGES:
            raise UserError(f"{MAX_BRIDGES} old authorities still vouch for this one. Retire them first.")
        old_key = serialization.load_pem_private_key(old.authority_key.encode(), None)
        assert isinstance(old_key, ec.EllipticCurvePrivateKey)
        old_name = x509.load_pem_x509_certificate(old.authority.encode()).subject
        bridges = [_certify(name, key, old_name, old_key), *old.bridges]
    return Keys(
        hub_password=old.hub_password if old else secrets.token_urlsafe(24),
        authority=_certify(name, key, name, key),
        authority_key=_pem(key),
        certificate=_certify(_name(SERVER_NAME), server_key, name, key),
        certificate_key=_pem(server_key),
        bridges=bridges,
    )


def _certify(
    subject: x509.Name, key: ec.EllipticCurvePrivateKey, issuer: x509.Name, issuer_key: ec.EllipticCurvePrivateKey
) -> str:
    is_server = subject == _name(SERVER_NAME)
    usage = x509.KeyUsage(is_server, False, False, False, False, not is_server, False, False, False)
    builder = (
        x509.CertificateBuilder(
            issuer, subject, key.public_key(), x509.random_serial_number(), _VALID_FROM, _VALID_UNTIL
        )
        .add_extension(x509.BasicConstraints(ca=not is_server, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()), critical=False)
    )
    if is_server:
        names = [x509.DNSName(SERVER_NAME), x509.DNSName("localhost")]
        builder = builder.add_extension(x509.SubjectAlternativeName(names), critical=False)
        builder = builder.add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
    return builder.sign(issuer_key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _pem(key: ec.EllipticCurvePrivateKey) -> str:
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return key.private_bytes(*form).decode()
