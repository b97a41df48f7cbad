"""Folders and large files, which only an update and the firmware's hash need."""

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

BLOCK_BYTES = 1024
_IS_FOLDER = 0x4000


def size_of(path: str) -> int:
    try:
        return os.stat(path)[6]
    except OSError:
        return 0


def blocks_of(path: str) -> "Iterator[bytes]":
    with open(path, "rb") as file:
        for _ in range(0, size_of(path), BLOCK_BYTES):
            yield file.read(BLOCK_BYTES)


def files_in(folder: str) -> "Iterator[str]":
    """The paths of its files, at any depth."""
    for name in os.listdir(folder):
        path = folder + "/" + name
        if not os.stat(path)[0] & _IS_FOLDER:
            yield path
        elif name != "__pycache__":  # which a virtual board's source may have beside it
            yield from files_in(path)


def make_for(path: str) -> None:
    """Make the folders that this file lies in."""
    names = path.split("/")
    for depth in range(1, len(names)):
        try:
            os.mkdir("/".join(names[:depth]))
        except OSError:  # it is there, or else opening the file will fail
            pass


def remove(path: str) -> "Iterator[None]":
    """Remove a folder and all in it, pausing after each folder."""
    try:
        is_folder = os.stat(path)[0] & _IS_FOLDER
    except OSError:
        return
    if not is_folder:
        os.remove(path)
        return
    for name in os.listdir(path):
        yield from remove(path + "/" + name)
    os.rmdir(path)
    yield
