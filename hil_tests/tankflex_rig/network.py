"""The bench's broker, behind a gate at which the rig can cut the device under test off, and nothing else.

The gate listens where the hub's folder says, and with its certificate, so boards flashed there need no change.
"""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from pathlib import Path

from tankflex.errors import UserError
from tankflex.service.config.enrolment import read_devices
from tankflex.service.config.private_files import write_private
from tankflex.service.config.settings import LOOPBACK, BrokerSettings
from tankflex.service.transport.broker import EmbeddedBroker, free_port
from tankflex.service.transport.link import Link
from tankflex_protocol import topics
from tankflex_provision.site import Site

UP_WITHIN_S = 60
_CONNECT_BYTES = 1024  # a device's will, which names it, comes within this much of its first packet


class Network:
    def __init__(self, site: Site, inside: BrokerSettings, device_id: str) -> None:
        self.fleet = site.settings.fleet
        self.inside = inside  # the broker itself, for the rig and its hub
        self.listeners: dict[str, Callable[[bytes], None]] = {}
        self.is_cut = False
        self._site = site
        self._device_will = (self.prefix(device_id) + topics.STATUS).encode()
        self._clients: dict[asyncio.StreamWriter, bool] = {}  # whether each is the device under test
        filters = [topics.fleet_filter(self.fleet, leaf) for leaf in (topics.REPORT, topics.REPLY)]
        self.link = Link(inside, filters, self._take)

    def part(self, board_id: str) -> int:
        enrolled = [device.heater for device in read_devices(self._site.folder).values() if device.logins]
        for heater in (*self._site.settings.heaters, *enrolled):
            if heater.id == board_id:
                return heater.part
        raise UserError(f"No board is enrolled as {board_id}. Run: tankflex flash {self._site.folder} --id {board_id}")

    def prefix(self, board_id: str) -> str:
        return topics.device_prefix(self.fleet, self.part(board_id), board_id)

    async def send(self, topic: str, payload: bytes) -> None:
        await self.link.send([(topic, payload)])

    def cut(self, is_cut: bool) -> None:
        self.is_cut = is_cut
        for client, is_device in self._clients.items():
            if is_cut and is_device:
                client.transport.abort()

    async def pass_on(self, reader: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        self._clients[client] = False
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.ExitStack() as stack:
            stack.callback(self._clients.pop, client)
            stack.callback(client.close)
            answers, broker = await asyncio.open_connection(LOOPBACK, self.inside.port)
            stack.callback(broker.close)
            stack.callback(asyncio.create_task(_copy(answers, client)).cancel)
            head = b""
            while data := await reader.read(65_536):
                if len(head) < _CONNECT_BYTES:
                    head += data
                    self._clients[client] = self._device_will in head
                if self.is_cut and self._clients[client]:
                    return
                broker.write(data)
                await broker.drain()

    def hang_up(self) -> None:
        for client in self._clients:
            client.transport.abort()

    def _take(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained and topic in self.listeners:
            self.listeners[topic](payload)


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(65_536):
            writer.write(data)
            await writer.drain()


@contextlib.asynccontextmanager
async def open_network(site: Site, device_id: str, scratch: Path) -> AsyncIterator[Network]:
    outside = site.settings.broker
    if not outside.embedded:
        raise UserError(f"The rig runs its own broker. Give it a folder of its own, in place of {site.folder}.")
    guard, login = site.access.guard(), site.access.hub_address()
    inside = BrokerSettings(embedded=False, port=free_port(), username=login.username, password=login.password)
    network = Network(site, inside, device_id)
    context = None
    if guard.tls_pem:
        write_private(scratch / "gate.pem", guard.tls_pem)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(scratch / "gate.pem")
    broker = EmbeddedBroker(scratch / "broker", LOOPBACK, inside.port, lambda: replace(guard, tls_pem=None))
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(broker.kill)
        broker.start()
        linked = asyncio.create_task(network.link.run())
        stack.push_async_callback(asyncio.wait, [linked])
        stack.callback(linked.cancel)
        try:
            async with asyncio.timeout(UP_WITHIN_S):
                await network.link.up.wait()
            gate = await asyncio.start_server(network.pass_on, outside.host, outside.port, ssl=context)
        except OSError as error:
            raise UserError(
                f"The rig's broker cannot start on {outside.host}, port {outside.port}: {error}. "
                f"If `tankflex hub {site.folder}` or another run is going, stop it: the rig runs its own hub."
            ) from None
        stack.callback(network.hang_up)
        stack.callback(gate.close)
        yield network
