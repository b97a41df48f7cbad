"""Shelly's two generations. Each has one timer, which every switching replaces, and loses it when it restarts."""

import base64
import hashlib
import json
import re
from collections.abc import Callable
from typing import Any

from aiohttp import web

from tankflex_sim.relays.fake import FakeRelay


class _Shelly(FakeRelay):
    timer_s = 0.0

    def switch(self, output: bool, timer_s: float = 0) -> None:
        if timer_s and output == self.output and self._timers and not self.renews:
            return
        super().switch(output)
        self._timers.clear()
        self.timer_s = timer_s or self.automatic_s(output)
        if self.timer_s:
            self._start_timer("flip", self.timer_s, not output)  # in either direction

    def automatic_s(self, output: bool) -> float:
        raise NotImplementedError


class FakeShelly(_Shelly):
    """A Plus 1PM, or with `has_clamp` a Pro EM, whose clamp is on backwards."""

    def __init__(self, now_s: Callable[[], float], password: str = "", has_clamp: bool = False) -> None:
        super().__init__(now_s, password)
        self.has_clamp = has_clamp
        self.config: dict[str, Any] = {"id": 0, "initial_state": "restore_last", "in_mode": "follow"}
        self.config |= {"auto_on": False, "auto_on_delay": 60.0, "auto_off": False, "auto_off_delay": 60.0}
        self.config |= {} if has_clamp else {"current_limit": 16.0}

    def automatic_s(self, output: bool) -> float:
        name = "auto_off" if output else "auto_on"
        return float(self.config[name] and self.config[f"{name}_delay"])

    def boot(self, cold: bool) -> None:
        self.switch({"on": True, "off": False}.get(self.config["initial_state"], self.output))

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.path != "/rpc" or request.method != "POST":
            return web.Response(status=404)
        frame = json.loads(await request.read())
        if self.password and frame["method"] != "Shelly.GetDeviceInfo" and not self._is_signed(request):
            challenge = f'Digest qop="auth", realm="shelly-{self.serial}", nonce="60dc59c6", algorithm=SHA-256'
            return web.Response(status=401, headers={"WWW-Authenticate": challenge})
        return web.json_response(self._reply(frame))

    def answer_message(self, topic: str, payload: bytes) -> tuple[str, bytes]:
        frame = json.loads(payload)
        return f"{frame['src']}/rpc", json.dumps(self._reply(frame)).encode()

    def _is_signed(self, request: web.BaseRequest) -> bool:
        def digest(*parts: str) -> str:
            return hashlib.sha256(":".join(parts).encode()).hexdigest()

        given = dict(re.findall(r'(\w+)="?([^",]*)', request.headers.get("Authorization", "")))
        secret, target = digest("admin", f"shelly-{self.serial}", self.password), digest("POST", "/rpc")
        expected = digest(secret, "60dc59c6", given.get("nc", ""), given.get("cnonce", ""), "auth", target)
        return given.get("response") == expected

    def _reply(self, frame: dict[str, Any]) -> dict[str, Any]:
        head, params = {"id": frame["id"], "src": f"shelly-{self.serial}"}, frame.get("params", {})
        result: object
        match frame["method"]:
            case "Shelly.GetDeviceInfo":
                result = {"id": head["src"], "gen": 2, "app": "ProEM" if self.has_clamp else "Plus1PM"}
            case "Shelly.GetStatus":
                result = self._status()
            case "Switch.GetStatus":
                result = self._status()["switch:0"]
            case "Switch.GetConfig":
                result = self.config
            case "Switch.SetConfig":  # a countdown that has begun goes on
                self.config |= params["config"]
                result = {"restart_required": False}
            case "Switch.Set":
                result = {"was_on": self.output}
                self.switch(params["on"], params.get("toggle_after", 0))
            case method:
                return head | {"error": {"code": 404, "message": f"No handler for {method}"}}
        return head | {"result": result}

    def _status(self) -> dict[str, Any]:
        switch = {"id": 0, "output": self.output} | ({"timer_duration": self.timer_s} if self._timers else {})
        status: dict[str, Any] = {"sys": {"uptime": self.uptime_s}, "switch:0": switch}
        if self.has_clamp:
            status["em1:0"] = {"act_power": -self.shown_w, "voltage": 230.0}
            status["em1data:0"] = {"total_act_energy": 0.0, "total_act_ret_energy": self.shown_wh}
        else:
            status["switch:0"] |= {"apower": self.shown_w, "voltage": 230.0, "aenergy": {"total": self.shown_wh}}
        return status


class FakeShellyGen1(_Shelly):
    """A 1PM, whose counter is in watt-minutes."""

    def __init__(self, now_s: Callable[[], float], password: str = "") -> None:
        super().__init__(now_s, password)
        self.config: dict[str, Any] = {"default_state": "off", "auto_on": 0.0, "auto_off": 0.0}

    def automatic_s(self, output: bool) -> float:
        return float(self.config["auto_off" if output else "auto_on"])

    def boot(self, cold: bool) -> None:
        self.switch(self.config["default_state"] == "on")

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        query, login = request.query, "Basic " + base64.b64encode(f"admin:{self.password}".encode()).decode()
        if request.path == "/shelly":
            return web.json_response({"type": "SHSW-PM", "mac": self.serial, "auth": bool(self.password)})
        if self.password and request.headers.get("Authorization") != login:
            return web.Response(status=401)
        if request.path == "/settings/relay/0":
            self.config |= {name: text if name == "default_state" else float(text) for name, text in query.items()}
            return web.json_response(self.config)
        if request.path == "/relay/0" and "turn" in query:
            self.switch(query["turn"] == "on", float(query.get("timer", 0)))
        relay = {"ison": self.output, "has_timer": bool(self._timers), "timer_duration": self.timer_s}
        meter = {"power": self.shown_w, "is_valid": True, "total": int(self.shown_wh * 60)}
        pages = {"/relay/0": relay, "/status": {"relays": [relay], "meters": [meter], "uptime": self.uptime_s}}
        return web.json_response(pages[request.path]) if request.path in pages else web.Response(status=404)
