"""The MicroPython image: a file, or a download of the pinned release."""

import hashlib
import http.client
import os
import re
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tankflex.errors import UserError

RELEASE = "20260406-v1.28.0"
OLDEST_RELEASE = (1, 28)
DOWNLOADS = "https://micropython.org/resources/firmware"
MIRROR_VARIABLE = "TANKFLEX_MICROPYTHON_URL"
MAX_IMAGE_BYTES = 16 << 20
STALL_S = 30
_MAGIC = b"\xe9"


@dataclass(frozen=True)
class Chip:
    board: str  # MicroPython's name for the generic build
    image_id: int  # in bytes 12 and 13 of an image's header
    offset: int  # of the bootloader, with which the image starts


CHIPS = {
    "esp32": Chip("ESP32_GENERIC", 0, 0x1000),
    "esp32s3": Chip("ESP32_GENERIC_S3", 9, 0),
    "esp32c3": Chip("ESP32_GENERIC_C3", 5, 0),
}


def check_sha256_form(sha256: str | None) -> None:
    if sha256 is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", sha256.strip()):
        raise UserError("--sha256 must be 64 hex digits, as sha256sum prints them.")


def check_image(path: Path, chip: str, sha256: str | None, name: str | None = None) -> str:
    """Returns the file's SHA-256."""
    name = name or str(path)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_IMAGE_BYTES + 1)
    except OSError as error:
        raise UserError(f"{name} cannot be read: {error.strerror}. Check its name.") from None
    found = hashlib.sha256(data).hexdigest()
    if sha256 and found != sha256.strip().lower():
        raise UserError(f"{name} has SHA-256 {found}, and not the one given. Get it again, or check --sha256.")
    wanted = f"Use the .bin file for {CHIPS[chip].board} from micropython.org/download."
    # An .app-bin starts like an image, but with an application's description where the bootloader should be.
    if not 24 < len(data) <= MAX_IMAGE_BYTES or data[:1] != _MAGIC or data[32:36] == b"\x32\x54\xcd\xab":
        raise UserError(f"{name} is not a whole ESP32 image. {wanted}")
    if int.from_bytes(data[12:14], "little") != CHIPS[chip].image_id:
        raise UserError(f"{name} is for another chip than this {chip}. {wanted}")
    return found


def fetch_image(chip: str, sha256: str | None, show: Callable[[float], None], variant: str = "") -> Path:
    """The pinned release, from the cache if it is there. Only a whole, checked download enters the cache."""
    name = "-".join(filter(None, (CHIPS[chip].board, variant, RELEASE))) + ".bin"
    path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tankflex" / name
    try:
        check_image(path, chip, sha256)
    except UserError:
        url = f"{os.environ.get(MIRROR_VARIABLE, DOWNLOADS).rstrip('/')}/{name}"
        draft = path.with_suffix(f".{os.getpid()}")
        try:
            _download(url, draft, show)
            check_image(draft, chip, sha256, url)
            draft.replace(path)
        finally:
            if draft.exists():
                draft.unlink()
    return path


def _download(url: str, path: Path, show: Callable[[float], None]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with urllib.request.urlopen(url, timeout=STALL_S) as response, path.open("wb") as file:
            size = int(response.headers.get("Content-Length") or 0)
            while file.tell() <= MAX_IMAGE_BYTES and (block := response.read(65_536)):
                file.write(block)
                show(file.tell() / size if size else 0)
            if file.tell() < min(size, MAX_IMAGE_BYTES):
                raise OSError("the download was cut short")
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise UserError(
            f"{url} could not be fetched ({error}). Download it yourself, and give --firmware FILE."
        ) from None
