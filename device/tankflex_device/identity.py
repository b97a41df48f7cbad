"""Which board this is, and exactly which firmware it runs."""

import binascii
import hashlib
import sys

from .board import Board, folders

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .answers import Job


def describe(board: Board) -> "Job":
    """The hash is that of what sha256sum prints for the slot's files, sorted by their paths."""
    listing = hashlib.sha256()
    for package in ("tankflex_device", "tankflex_protocol"):
        start: str = sys.modules[package].__file__  # type: ignore[assignment]
        slot = start[: start.rfind(package)]
        for path in sorted(folders.files_in(slot + package)):
            digest = hashlib.sha256()
            for block in folders.blocks_of(path):
                digest.update(block)
            listing.update(binascii.hexlify(digest.digest()) + f"  {path[len(slot) :]}\n".encode())
            yield
    return {"serial_number": board.serial_number(), "firmware_sha256": binascii.hexlify(listing.digest()).decode()}
