"""The two ways to put a question to a relay: HTTP, and its owner's MQTT broker."""

import asyncio
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import aiohttp

from tankflex.errors import UserError
from tankflex.service.transport.mqtt import Connection, MqttError
from tankflex_bridge.address import Address
from tankflex_bridge.driver import LONGEST_ANSWER_BYTES, LoginError, RelayError

_KEEPALIVE_S = 60


class HttpChannel:
    def __init__(self, address: Address, headers: Mapping[str, str] | None = None, digest: bool = False) -> None:
        self._address, self._headers, self._digest = address, headers, digest
        self._session: aiohttp.ClientSession | None = None

    async def ask(self, path: str, query: Mapping[str, str] | None = None, body: object = None) -> Any:
        """GET, or POST if there is a body. No error shows the URL, because Tasmota's password is in it."""
        address = self._address
        if self._session is None:
            login = address.username or "admin", address.password
            digest = [aiohttp.DigestAuthMiddleware(*login)] if self._digest and address.password else []
            self._session = aiohttp.ClientSession(headers=self._headers, middlewares=digest, auto_decompress=False)
        method, url = "GET" if body is None else "POST", f"http://{address.authority(80)}{path}"
        try:
            async with self._session.request(
                method, url, params=query, json=body, allow_redirects=False, skip_auto_headers=["Accept-Encoding"]
            ) as answer:
                if answer.status == 401:
                    raise LoginError
                if answer.status != 200:
                    raise RelayError(f"it answers with HTTP status {answer.status}. Is it this kind of relay?")
                data = b""
                while more := await answer.content.readany():
                    if len(data := data + more) > LONGEST_ANSWER_BYTES:
                        raise RelayError("its answer is far too long")
        except OSError:
            raise
        except aiohttp.ClientError:
            raise RelayError("it breaks off, or does not speak HTTP") from None
        return json.loads(data)

    async def close(self) -> None:
        if self._session is not None:
            session, self._session = self._session, None
            await session.close()


class MqttChannel:
    """Sends at QoS 0 and retains nothing, so no command can reach a relay long after it was meant."""

    def __init__(self, address: Address, answers: str) -> None:
        if not address.path or any(each in address.path for each in "#+\0"):
            raise UserError(f"End the URL with the relay's own topic, as in {address.scheme}://BROKER/TOPIC.")
        self._address, self._answers = address, answers
        self._connection: Connection | None = None
        self._awaited: tuple[Callable[[Any], bool], asyncio.Future[Any]] | None = None

    async def ask(self, topic: str, payload: str, is_answer: Callable[[Any], bool]) -> Any:
        """Publish, and return the first JSON object that is the answer."""
        try:
            connection = self._connection or await self._connect()
            self._awaited = is_answer, asyncio.get_running_loop().create_future()
            connection.publish([(topic, payload.encode())])
            return await self._awaited[1]
        except MqttError as error:
            if "password" in str(error) or "authorized" in str(error):
                raise LoginError from None
            raise RelayError(f"its broker fails: {error}") from None

    async def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    async def _connect(self) -> Connection:
        address = self._address
        self._connection = connection = Connection(self._handle_message)
        await asyncio.get_running_loop().create_connection(lambda: connection, address.host, address.port or 1883)
        await connection.log_in(address.username, address.password if address.username else None, _KEEPALIVE_S)
        await connection.subscribe([self._answers])
        return connection

    def _handle_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if self._awaited is None or retained or len(payload) > LONGEST_ANSWER_BYTES:
            return
        is_answer, future = self._awaited
        with suppress(ValueError, RecursionError):
            if isinstance(fields := json.loads(payload), dict) and is_answer(fields) and not future.done():
                future.set_result(fields)
