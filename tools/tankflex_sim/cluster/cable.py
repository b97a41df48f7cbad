"""A relay on loopback between one worker and one server, which can be cut as a network is."""

import asyncio
from contextlib import closing, suppress

from tankflex.service.config.settings import LOOPBACK


class Cable:
    """While it is cut, nothing passes and nobody is told. No connection outlasts a cut."""

    def __init__(self, server_port: int) -> None:
        self.port = 0
        self._server_port = server_port
        self._is_cut = False
        self._ends: set[asyncio.StreamWriter] = set()

    async def lay(self) -> asyncio.Server:
        server = await asyncio.start_server(self._carry, LOOPBACK, 0)
        self.port = server.sockets[0].getsockname()[1]
        return server

    def cut(self) -> None:
        self._is_cut = True

    def mend(self) -> None:
        for end in self._ends:
            end.transport.abort()
        self._is_cut = False

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection(LOOPBACK, self._server_port)
            self._ends |= (ends := {writer, far_writer})
            await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))
            self._ends -= ends

    async def _copy(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while data := await source.read(2**16):
                if not self._is_cut:
                    sink.write(data)
                    await sink.drain()
        if not self._is_cut:
            sink.close()
