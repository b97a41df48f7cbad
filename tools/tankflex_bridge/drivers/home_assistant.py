"""Any switch and power sensor in Home Assistant, by its WebSocket API. Nothing there can end a hold by itself."""

import json
import re
from collections.abc import Callable
from typing import Any

import aiohttp

from tankflex.errors import UserError
from tankflex_bridge.address import Address
from tankflex_bridge.driver import (
    LONGEST_ANSWER_BYTES,
    Driver,
    Identity,
    LoginError,
    Reading,
    RelayError,
    label,
    number,
)
from tankflex_bridge.units import in_watt_hours, in_watts, slow_meter_lag_s


class HomeAssistant(Driver):
    OPTIONS = ("power", "energy", "every")
    echoes_state = True

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self.meter_lag_s = slow_meter_lag_s(address)
        self._switch, self._power = address.path, address.options.get("power", "")
        self._energy = address.options.get("energy")
        self._entities = [self._switch, self._power, *filter(None, [self._energy])]
        if not all(re.fullmatch(r"[a-z0-9_]+\.[a-z0-9_]+", each) for each in self._entities):
            raise UserError("Name the entities, as in homeassistant://HOST/switch.heater?power=sensor.heater_power.")
        self._session: aiohttp.ClientSession | None = None
        self._states: dict[str, str] = {}
        self._units: dict[str, object] = {}
        self._last_id = 0

    async def connect(self) -> Identity:
        scheme, authority = "wss" if self.address.scheme.endswith("+https") else "ws", self.address.authority(8123)
        self._session, self._states, self._units = aiohttp.ClientSession(), {}, {}
        try:
            url = f"{scheme}://{authority}/api/websocket"
            self._socket = await self._session.ws_connect(url, max_msg_size=LONGEST_ANSWER_BYTES)
        except aiohttp.ClientSSLError:
            raise RelayError("its certificate is not trusted, or it does not use HTTPS") from None
        except OSError:
            raise
        except aiohttp.ClientError:
            raise RelayError("it does not answer as Home Assistant does") from None
        await self._receive(lambda message: message["type"] == "auth_required")
        await self._socket.send_json({"type": "auth", "access_token": self.address.password or "none"})
        if (await self._receive(lambda _: True))["type"] != "auth_ok":
            raise LoginError
        await self._ask(type="subscribe_entities", entity_ids=self._entities)
        await self._receive(lambda message: message["type"] == "event")
        # A command to an entity that does not exist is answered with success.
        if missing := [each for each in self._entities if each not in self._states]:
            raise RelayError(f"Home Assistant has no entity {missing[0]}")
        return Identity(f"Home Assistant {self._switch}", f"{authority}/{self._switch}", has_timer=False)

    async def read(self) -> Reading:
        await self._ask(type="ping")  # states come only when they change, so silence proves nothing
        if (state := self._states.get(self._switch, "gone")) not in ("on", "off"):
            raise RelayError(f"Home Assistant has {self._switch} as {label(state)}")
        power_w = in_watts(self._number(self._power), self._units.get(self._power))
        energy_wh = in_watt_hours(self._number(self._energy), self._units.get(self._energy)) if self._energy else None
        return Reading(state == "on", power_w, energy_wh)

    async def hold(self, seconds: int) -> None:
        await self._call("turn_off")

    async def release(self) -> None:
        await self._call("turn_on")

    async def close(self) -> None:
        if self._session is not None:
            session, self._session = self._session, None
            await session.close()

    def _number(self, entity: str) -> float | None:
        try:
            return number(float(self._states[entity]))
        except (KeyError, ValueError):
            return None

    async def _call(self, service: str) -> None:
        domain = self._switch.partition(".")[0]
        await self._ask(type="call_service", domain=domain, service=service, target={"entity_id": self._switch})

    async def _ask(self, **fields: object) -> None:
        self._last_id += 1
        await self._socket.send_json({"id": self._last_id, **fields})
        answer = await self._receive(lambda message: message.get("id") == self._last_id and message["type"] != "event")
        if answer.get("success") is False:
            raise RelayError(f"Home Assistant refuses: {label(answer['error']['message'])}")

    async def _receive(self, is_awaited: Callable[[Any], bool]) -> Any:
        """Changes of state that come first are taken up on the way."""
        while (frame := await self._socket.receive()).type == aiohttp.WSMsgType.TEXT:
            message = json.loads(frame.data)
            if message["type"] == "event":
                self._record(message["event"])
            if is_awaited(message):
                return message
        raise RelayError("Home Assistant has closed the connection")

    def _record(self, event: dict[str, Any]) -> None:
        changed = {entity: change.get("+", {}) for entity, change in event.get("c", {}).items()}
        for entity, fields in (event.get("a", {}) | changed).items():
            if entity in self._entities:
                self._states[entity] = fields.get("s", self._states.get(entity))
                self._units[entity] = fields.get("a", {}).get("unit_of_measurement", self._units.get(entity))
        for entity in event.get("r", ()):
            self._states.pop(entity, None)
