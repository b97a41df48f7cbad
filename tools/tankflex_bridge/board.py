"""The bridge's machine, as the board on which one heater's copy of the firmware runs."""

import asyncio
import logging
import os
import secrets
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tankflex.service.config.private_files import give_to_owner
from tankflex_device.board import TICKS_MAX, Board

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class HubAddress:
    fleet: str
    host: str
    port: int
    tls_context: Callable[[], ssl.SSLContext | None] = lambda: None
    server_name: str = ""


class BridgeBoard(Board):
    reset_cause = "soft"

    def __init__(self, name: str, folder: Path, hub: HubAddress, steady_s: Callable[[], float]) -> None:
        self.name = name
        self.pressed = False
        self._folder, self._hub, self._steady_s = folder, hub, steady_s
        self._unflushed: set[Path] = set()
        self._logged = ""

    def ticks_ms(self) -> int:
        return round(self._steady_s() * 1000) & TICKS_MAX

    def set_relay(self, closed: bool) -> None:
        """The real relay is a network away, and follows the switch in its own task."""

    def sample_ct_mv(self) -> list[int] | None:
        return None

    def button_down(self) -> bool:
        return self.pressed

    def random_below(self, limit: int) -> int:
        return secrets.randbelow(limit)

    async def connect(self, host: str, port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        context = self._hub.tls_context()
        name = (self._hub.server_name or host) if context else None
        return await asyncio.open_connection(host, port, ssl=context, server_hostname=name)

    def read_file(self, name: str) -> bytes | None:
        return super().read_file(str(self._folder / name))

    def write_file(self, name: str, data: bytes) -> None:
        for folder in (self._folder.parent, self._folder):
            if not folder.exists():
                folder.mkdir(mode=0o700)
                give_to_owner(folder, folder.parent)
        super().write_file(str(path := self._folder / name), data)
        give_to_owner(path, self._folder)
        self._unflushed.add(path)

    async def flush(self) -> None:
        """Wait until what was written would survive a power cut. No other heater waits with it."""
        if paths := list(self._unflushed):
            self._unflushed.clear()
            await asyncio.to_thread(_flush, [*paths, self._folder])

    def log(self, text: str) -> None:
        cause = text.partition("; next try")[0]
        if cause != self._logged:
            log.warning("Relay of %s: %s.", self._folder.name, cause)
        self._logged = cause


def _flush(paths: list[Path]) -> None:
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
