"""The part of the flash chip that holds files, under MicroPython's own littlefs."""

import os

from . import clock, defects

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import BinaryIO

BLOCK_BYTES = 4096
BLOCKS = 256
_COUNT, _SIZE, _ERASE = 4, 5, 6


class Flash:
    def __init__(self, file: "BinaryIO", blocks: int = BLOCKS) -> None:
        self._file = file
        self._blocks = blocks
        self.journal: list[tuple[int, bytes]] | None = None  # set it to a list, to have every write noted

    def mount(self) -> None:
        """Make it the root. As a board does, it formats a blank flash, and leaves one that it cannot read."""
        vfs, first_block = __import__("vfs"), bytearray(BLOCK_BYTES)
        vfs.umount("/")
        try:
            vfs.mount(vfs.VfsLfs2(self), "/")
        except OSError:
            self.readblocks(0, first_block)
            if first_block == b"\xff" * BLOCK_BYTES:
                vfs.VfsLfs2.mkfs(self)
                vfs.mount(vfs.VfsLfs2(self), "/")
        os.chdir("/")

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self._file.seek(block * BLOCK_BYTES + offset)
        self._file.readinto(buffer)  # type: ignore[attr-defined]

    def writeblocks(self, block: int, data: bytes, offset: int = 0) -> None:
        self._file.seek(block * BLOCK_BYTES + offset)
        self._file.write(data)
        clock.us += defects.write_us
        if self.journal is not None:
            self.journal.append((block * BLOCK_BYTES + offset, bytes(data)))

    def ioctl(self, operation: int, block: int) -> int:
        if operation == _ERASE:
            self.writeblocks(block, b"\xff" * BLOCK_BYTES)
        return self._blocks if operation == _COUNT else BLOCK_BYTES if operation == _SIZE else 0
