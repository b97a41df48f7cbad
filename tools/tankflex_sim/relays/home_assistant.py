"""Home Assistant with a Zigbee plug: a slow meter in kW, only changes sent, and a state that is an echo."""

import json
from collections.abc import Callable
from typing import Any

from aiohttp import web

from tankflex_sim.relays.fake import FakeRelay

ENTITIES = "switch.heater?power=sensor.power&energy=sensor.energy"


class FakeHomeAssistant(FakeRelay):
    def __init__(self, now_s: Callable[[], float], password: str = "") -> None:
        super().__init__(now_s, password, meter_every_s=60)
        self.config: dict[str, Any] = {}
        self.lost_commands = 0
        """So many of the next commands are echoed, and never reach the plug."""
        self.echo: bool | None = None

    def switch(self, output: bool) -> None:
        super().switch(output)
        self.echo = None

    def boot(self, cold: bool) -> None:
        """It keeps its state."""

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        socket, sent = web.WebSocketResponse(), dict[str, Any]()
        await socket.prepare(request)
        await socket.send_json({"type": "auth_required"})
        is_known = (await socket.receive_json())["access_token"] == (self.password or "none")
        await socket.send_json({"type": "auth_ok" if is_known else "auth_invalid"})
        async for frame in socket:
            if self.fault or not is_known:
                break
            message = json.loads(frame.data)
            self.advance()
            if message["type"] == "call_service" and self.lost_commands:
                self.lost_commands, self.echo = self.lost_commands - 1, message["service"] == "turn_on"
            elif message["type"] == "call_service":
                self.switch(message["service"] == "turn_on")
            states = self._states()
            if changes := {key: {"+": {"s": new["s"]}} for key, new in states.items() if sent.get(key, new) != new}:
                await socket.send_json({"id": 1, "type": "event", "event": {"c": changes}})
            kind = "pong" if message["type"] == "ping" else "result"
            await socket.send_json({"id": message["id"], "type": kind, "success": True})
            if message["type"] == "subscribe_entities":
                added = {key: states[key] for key in message["entity_ids"] if key in states}
                await socket.send_json({"id": message["id"], "type": "event", "event": {"a": added}})
            sent = states
        return socket

    def _states(self) -> dict[str, Any]:
        return {
            "switch.heater": {"s": "on" if (self.output if self.echo is None else self.echo) else "off", "a": {}},
            "sensor.power": {"s": str(self.shown_w / 1000), "a": {"unit_of_measurement": "kW"}},
            "sensor.energy": {"s": f"{self.shown_wh / 1000:.2f}", "a": {"unit_of_measurement": "kWh"}},
        }
