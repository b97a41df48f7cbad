"""The update key, and signed update files. Signing needs the private key and no hub; sending needs neither key."""

import base64
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from pydantic import BaseModel, ValidationError

from tankflex.errors import UserError
from tankflex.service.config.private_files import write_private
from tankflex_device.update import EXPONENT, FORMAT_VERSION, MAX_BUNDLE_BYTES
from tankflex_provision.build import MPY_VERSION, Files

PRIVATE_KEY_FILE = "update-key.pem"
PUBLIC_KEY_FILE = "update-key.pub"
# RSA, because a board can check it with Python's own pow(), and MicroPython offers no other public-key call.
KEY_BITS = (2048, 3072)


class Manifest(BaseModel):
    version: Literal[1]
    firmware: str
    serial: int
    mpy: int
    size: int
    sha256: str


class Update(BaseModel):
    """The file. `manifest` is JSON inside a string, so that the bytes that were signed stay as they are."""

    version: Literal[1] = 1
    manifest: str
    signature: str
    bundle: str

    def facts(self) -> Manifest:
        return Manifest.model_validate_json(self.manifest)


def create_update_key(folder: Path) -> None:
    if (folder / PUBLIC_KEY_FILE).exists() or (folder / PRIVATE_KEY_FILE).exists():
        return
    key, pem = rsa.generate_private_key(EXPONENT, KEY_BITS[0]), serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    public = key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)
    write_private(folder / PRIVATE_KEY_FILE, private.decode())
    write_private(folder / PUBLIC_KEY_FILE, public.decode())


def public_key(folder: Path) -> rsa.RSAPublicKey:
    path = folder / PUBLIC_KEY_FILE
    try:
        return _suitable(serialization.load_pem_public_key(_read(path)), path)
    except (ValueError, UnsupportedAlgorithm):
        raise UserError(f"{path} is not a public key in PEM. Make it with `openssl pkey -pubout`.") from None


def modulus_text(key: rsa.RSAPublicKey) -> str:
    """The key as a device keeps it."""
    return base64.b64encode(key.public_numbers().n.to_bytes(key.key_size // 8)).decode()


def private_key(path: Path, passphrase: Callable[[], str]) -> rsa.RSAPrivateKey:
    data = _read(path)
    try:
        key = serialization.load_pem_private_key(data, passphrase().encode() if b"ENCRYPTED" in data else None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise UserError(f"{path} is not a private key in PEM, or the passphrase is wrong.") from None
    _suitable(key.public_key(), path)
    assert isinstance(key, rsa.RSAPrivateKey)
    return key


def sign(files: Files, firmware: str, serial: int, key: rsa.RSAPrivateKey) -> Update:
    bundle = b"".join(f"{name} {len(data)}\n".encode() + data for name, data in files.items())
    facts = {"firmware": firmware, "serial": serial, "size": len(bundle), "sha256": hashlib.sha256(bundle).hexdigest()}
    manifest = json.dumps({"version": FORMAT_VERSION, "mpy": MPY_VERSION} | facts)
    signature = key.sign(manifest.encode(), padding.PKCS1v15(), hashes.SHA256())
    return Update(
        manifest=manifest, signature=base64.b64encode(signature).decode(), bundle=base64.b64encode(bundle).decode()
    )


def write_update(path: Path, update: Update) -> None:
    """Replaces an earlier update and nothing else, least of all a key that was named by a slip."""
    if path.exists() and not _read(path).startswith(b'{"version":1,"manifest"'):
        raise UserError(f"{path} exists, and is not an update. Name another file.")
    try:
        path.write_text(update.model_dump_json(), encoding="utf-8")
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}. Name another file.") from None


def read_update(path: Path, key: rsa.RSAPublicKey) -> Update:
    """Makes the checks that each device will make, so that a bad file is refused before any hears of it."""
    try:
        update = Update.model_validate_json(_read(path))
        key.verify(base64.b64decode(update.signature), update.manifest.encode(), padding.PKCS1v15(), hashes.SHA256())
        whole = hashlib.sha256(base64.b64decode(update.bundle)).hexdigest() == update.facts().sha256
    except InvalidSignature:
        raise UserError(
            f"{path} was changed, or not signed with the key of {PUBLIC_KEY_FILE}. Sign it again."
        ) from None
    except (ValidationError, ValueError):
        raise UserError(
            f"{path} is not an update that this release knows. Make one with `tankflex update sign`."
        ) from None
    if not whole:
        raise UserError(f"{path} has changed since it was signed. Sign it again.")
    return update


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(2 * MAX_BUNDLE_BYTES)
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}. Check its name and its permissions.") from None


def _suitable(key: object, path: Path) -> rsa.RSAPublicKey:
    if not isinstance(key, rsa.RSAPublicKey) or key.key_size not in KEY_BITS or key.public_numbers().e != EXPONENT:
        raise UserError(f"{path} is not an RSA key of 2048 or 3072 bits. Make one with `openssl genrsa 2048`.")
    return key
