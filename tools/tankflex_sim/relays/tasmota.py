"""Tasmota, with each command's dangerous twin."""

import json
import re
from collections.abc import Callable
from typing import Any

from aiohttp import web

from tankflex_sim.relays.fake import FakeRelay


class FakeTasmota(FakeRelay):
    def __init__(self, now_s: Callable[[], float], password: str = "") -> None:
        super().__init__(now_s, password)
        self.knows_timed_power = self.runs_rules = True
        self.config: dict[str, Any] = {"PowerOnState": 3, "PulseTime1": 0, "SetOption0": "ON", "SetOption65": "OFF"}
        self.config |= {f"Rule{n}": {"State": "OFF", "Rules": ""} for n in (1, 2, 3)}

    def switch(self, output: bool) -> None:
        super().switch(output)
        self._timers.pop("pulse", None)
        if output != (self.config["PowerOnState"] == 5):  # in any other state, PulseTime ends an "on"
            self._start_pulse()

    def boot(self, cold: bool) -> None:
        last = self.output and self.config["SetOption0"] == "ON"
        self.switch({0: False, 1: True, 5: False}.get(self.config["PowerOnState"], last) if cold else last)
        rule = {"State": "ON", "Rules": "ON System#Init DO Power1 1 ENDON"}
        if self.runs_rules and rule in self.config.values():
            self.switch(True)

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.path != "/cm":
            return web.Response(status=404)
        if self.password and request.query.get("password") != self.password:
            return web.json_response({"WARNING": "Need user=<username>&password=<password>"})
        name, _, argument = request.query["cmnd"].partition(" ")
        return web.json_response(self._run(name, argument))

    def answer_message(self, topic: str, payload: bytes) -> tuple[str, bytes]:
        _, own, name = topic.split("/")
        leaf = f"STATUS{payload.decode()}" if name == "Status" else "RESULT"
        return f"stat/{own}/{leaf}", json.dumps(self._run(name, payload.decode())).encode()

    def _start_pulse(self) -> None:
        self._timers.pop("pulse", None)
        if value := self.config["PulseTime1"]:
            self._start_timer("pulse", value - 100 if value > 111 else value / 10, self.config["PowerOnState"] == 5)

    def _run(self, name: str, argument: str) -> dict[str, Any]:
        if name == "Status":
            energy = {"Power": round(self.shown_w), "Total": round(self.shown_wh / 1000, 3), "Voltage": 230}
            pages: dict[str, dict[str, Any]] = {
                "2": {"StatusFWR": {"Version": "14.4.1(tasmota)"}},
                "5": {"StatusNET": {"Mac": self.serial}},
                "10": {"StatusSNS": {"ENERGY": energy}},
                "11": {"StatusSTS": {"UptimeSec": self.uptime_s, **self._state()}},
            }
            return pages[argument]
        if name == "Power1":
            if argument:
                self.switch(argument == "1")
            else:
                self._timers.pop("pulse", None)
            return self._state()
        if name.startswith("TimedPower") and self.knows_timed_power:
            return self._timed_power(name, argument)
        if name not in self.config:
            return {"Command": "Unknown"}
        if argument:
            self._set(name, argument)
        return {name: {"Set": self.config[name], "Remaining": 0} if name == "PulseTime1" else self.config[name]}

    def _timed_power(self, name: str, argument: str) -> dict[str, Any]:
        if not argument:
            if name == "TimedPower1":
                self._timers.pop("timed", None)
            return {"TimedPower": "Done" if name == "TimedPower1" else "Empty"}
        milliseconds, _, first = argument.partition(",")
        self.switch(first != "0")
        if self.renews or "timed" not in self._timers:
            self._start_timer("timed", int(milliseconds) / 1000, first == "0")
        return self._state()

    def _set(self, name: str, argument: str) -> None:
        word = {"0": "OFF", "1": "ON"}.get(argument)
        if re.fullmatch(r"Rule\d", name):
            self.config[name] = self.config[name] | ({"State": word} if word else {"Rules": argument.strip('"')})
        else:
            self.config[name] = word if name.startswith("SetOption") else int(argument)
        if name == "PulseTime1":
            self._start_pulse()

    def _state(self) -> dict[str, Any]:
        return {"POWER": "ON" if self.output else "OFF"}
