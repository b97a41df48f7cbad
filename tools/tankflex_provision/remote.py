"""Asks devices things over MQTT, with the hub's login."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Callable
from typing import Any

import aiomqtt

from tankflex.errors import UserError
from tankflex.service.config.enrolment import Device, Login
from tankflex.service.tool_client import tool_client
from tankflex_protocol import messages, requests, topics
from tankflex_provision.site import Site

ANSWER_WITHIN_S = 10.0
ASK_AGAIN_AFTER_S = 2.0
LOOK_EVERY_S = 0.3

Fields = dict[str, Any]


class SilentError(UserError):
    """The device did not answer in time."""


class Remote:
    def __init__(self, site: Site, client: aiomqtt.Client) -> None:
        self.site = site
        self._client = client
        self._boots: dict[str, str] = {}
        self._waiting: dict[tuple[str, str | None], asyncio.Future[Any]] = {}

    async def ask(
        self, device: Device, op: str, within_s: float | None = None, once: bool = False, **fields: Any
    ) -> Fields:
        """The reply, or a UserError with the device's reason. Unless `once`, the request is repeated until then."""
        if op != requests.STATUS and device.id not in self._boots:
            await self.status(device)
        request_id = secrets.token_hex(6)
        payload = requests.encode_request(request_id, op, self._boots.get(device.id), fields)
        if len(payload) > messages.MAX_REQUEST_BYTES:
            raise UserError(
                f"The request for {device.id} is over {messages.MAX_REQUEST_BYTES} bytes. Send less at once."
            )
        reply: Fields = await self._exchange(device, topics.REQUEST, payload, request_id, within_s, once)
        if reply.get("error"):
            raise UserError(f"{device.id} refuses: {printable(reply['error']).rstrip('.')}.")
        return reply

    async def status(self, device: Device, within_s: float | None = None) -> Fields:
        status = await self.ask(device, requests.STATUS, within_s)
        kinds = {"boot": str, "firmware": str, "serial": int, "on_trial": bool, "trust": list, "settings": dict}
        if not all(isinstance(status.get(name), kind) for name, kind in kinds.items()):
            raise UserError(f"{device.id} answers with a status that makes no sense. Flash it again.")
        self._boots[device.id] = status["boot"]
        return status

    async def report(self, device: Device, within_s: float | None = None) -> messages.Report:
        report: messages.Report = await self._exchange(device, topics.POLL, b"", None, within_s, once=False)
        return report

    async def after_restart(self, device: Device, within_s: float, show: Callable[[], None] = lambda: None) -> Fields:
        """The status once the device has restarted, and has kept or dropped whatever it had on trial."""
        boot = self._boots[device.id]
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                while True:
                    await asyncio.sleep(LOOK_EVERY_S)
                    show()
                    with contextlib.suppress(SilentError):
                        status = await self.status(device, ASK_AGAIN_AFTER_S)
                        if status["boot"] != boot and not status["on_trial"]:
                            return status
        raise UserError(f"{device.id} has not come back after {within_s:.0f} s. Its heater works; check its light.")

    async def listen(self) -> None:
        async for message in self._client.messages:
            prefix, leaf = topics.split(message.topic.value)
            with contextlib.suppress(messages.MessageError):
                found: Any = (messages.decode_report if leaf == topics.REPORT else messages.decode)(message.payload)
                waiting = self._waiting.get((prefix, None if leaf == topics.REPORT else str(found.get("id"))))
                if waiting and not waiting.done() and not message.retain:
                    waiting.set_result(found)

    async def _exchange(
        self, device: Device, leaf: str, payload: bytes, request_id: str | None, within_s: float | None, once: bool
    ) -> Any:
        prefix, loop = self.site.prefix(device), asyncio.get_running_loop()
        answer = self._waiting[prefix, request_id] = loop.create_future()
        deadline_s = loop.time() + (within_s or ANSWER_WITHIN_S)
        try:
            if request_id is None:  # only this device's reports: a whole fleet's would be a flood
                await self._client.subscribe(prefix + topics.REPORT)
            while not answer.done() and (left_s := deadline_s - loop.time()) > 0:
                await self._client.publish(prefix + leaf, payload)
                await asyncio.wait([answer], timeout=left_s if once else min(left_s, ASK_AGAIN_AFTER_S))
        finally:
            del self._waiting[prefix, request_id]
        if not answer.done():
            raise SilentError(f"{device.id} does not answer. Check its power and its light, and run this again.")
        return answer.result()


@contextlib.asynccontextmanager
async def connect(site: Site) -> AsyncIterator[Remote]:
    address = site.access.hub_address()
    try:
        async with hub_client(site) as client:
            await client.subscribe(topics.fleet_filter(site.settings.fleet, topics.REPLY))
            remote = Remote(site, client)
            listening = asyncio.create_task(remote.listen())
            try:
                yield remote
            finally:
                listening.cancel()
                await asyncio.gather(listening, return_exceptions=True)
    except aiomqtt.MqttError as error:
        cure = f"Is `tankflex hub {site.folder}` running?" if address.embedded else "Check [broker] in the settings."
        raise UserError(f"No link to the broker at {address.host}, port {address.port}: {error}. {cure}") from None


async def try_login(site: Site, login: Login | None) -> bool | None:
    """Whether the broker takes this login, or else the hub's own. None if it cannot be reached."""
    try:
        async with hub_client(site, login):
            return True
    except aiomqtt.MqttError as error:
        return False if isinstance(error, aiomqtt.MqttCodeError) else None


async def await_login(site: Site, login: Login | None, accepted: bool, within_s: float) -> bool:
    """Wait until the broker takes this login, or until it refuses it. Returns whether that came about."""
    deadline_s = asyncio.get_running_loop().time() + within_s
    while await try_login(site, login) != accepted:
        if asyncio.get_running_loop().time() > deadline_s:
            return False
        await asyncio.sleep(LOOK_EVERY_S)
    return True


def printable(text: object) -> str:
    """What a device says goes to a terminal, which must not take it for commands."""
    return "".join(character if character.isprintable() else "?" for character in str(text))


def hub_client(site: Site, login: Login | None = None) -> aiomqtt.Client:
    """A client of the hub's broker, by default with the hub's own login."""
    return tool_client(site.access, 30, login)
