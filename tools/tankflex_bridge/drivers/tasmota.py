"""Tasmota, by its commands over HTTP or MQTT.

A hold's timer is in RAM, and PowerOnState 1 acts only on a cold start. So a rule switches the relay on at every boot,
and PowerOnState 5 with PulseTime ends any "off" that is left.
"""

from collections.abc import Mapping
from typing import Any

from tankflex.service.config.relays import SettingValue
from tankflex_bridge.address import Address
from tankflex_bridge.channels import HttpChannel, MqttChannel
from tankflex_bridge.driver import (
    AFTER_POWER_CUT,
    AS_BACKSTOP,
    BACKSTOP_S,
    Driver,
    Identity,
    LoginError,
    Reading,
    RelayError,
    Setting,
    label,
    number,
)

_PULSE_TIME = 100 + BACKSTOP_S  # from 112 up, it means seconds plus 100


class Tasmota(Driver):
    OPTIONS = ("channel", "layout")
    meter_lag_s = 10.0  # a pulse-counting chip needs some seconds to see that the pulses have stopped

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._n = address.whole("channel", 1, 1, 8)
        self._has_timer = False
        self._layout = address.options.get("layout", "PREFIX/TOPIC").replace("TOPIC", address.path)
        answers = self._layout.replace("PREFIX", "stat") + "/+"
        self._channel = MqttChannel(address, answers) if address.scheme.endswith("+mqtt") else HttpChannel(address)

    async def connect(self) -> Identity:
        version = (await self._command("Status", "2", "StatusFWR"))["StatusFWR"]["Version"]
        mac = (await self._command("Status", "5", "StatusNET"))["StatusNET"]["Mac"]
        # With no number this lists the timers. With one, it would cancel a hold's return.
        self._has_timer = "TimedPower" in await self._command("TimedPower")
        return Identity(label(f"Tasmota {version}"), label(f"{mac}/{self._n}"), self._has_timer)

    async def read(self) -> Reading:
        # Not `Power`: in some versions that query clears the pulse timer.
        state = (await self._command("Status", "11", "StatusSTS"))["StatusSTS"]
        meter = (await self._command("Status", "10", "StatusSNS"))["StatusSNS"].get("ENERGY", {})
        on = {"ON": True, "OFF": False}[state.get(f"POWER{self._n}") or state["POWER" if self._n == 1 else ""]]
        power_w, total_kwh, mains_v = (self._own(meter.get(name)) for name in ("Power", "Total", "Voltage"))
        if isinstance(meter.get("Power"), list) and not isinstance(meter.get("Total"), list):
            total_kwh = None  # it is the sum of all channels
        return Reading(on, power_w, total_kwh and total_kwh * 1000, number(state.get("UptimeSec")), mains_v)

    async def hold(self, seconds: int) -> None:
        if self._has_timer:
            await self._command(f"TimedPower{self._n}", f"{seconds * 1000},0", "POWER")
        else:
            await self._command(f"Power{self._n}", "0", "POWER")

    async def release(self) -> None:
        answer = await self._command(f"Power{self._n}", "1", "POWER")
        if self._has_timer and "ON" in answer.values():  # or the old timer would later undo a person's "off"
            await self._command(f"TimedPower{self._n}", "", "TimedPower")

    async def settings(self) -> list[Setting]:
        pulse, rule = f"PulseTime{self._n}", f"ON System#Init DO Power{self._n} 1 ENDON"
        rules = {name: (await self._command(name)).get(name) for name in ("Rule3", "Rule2", "Rule1")}
        usable = [name for text in (rule, "") for name, each in rules.items() if each and each["Rules"] == text]
        if not usable:
            raise RelayError("it needs one empty rule set, to come on after a restart. Clear Rule1, Rule2 or Rule3")
        name = usable[0]
        return [
            Setting(name, rules[name]["Rules"], rule, AFTER_POWER_CUT),
            Setting(f"{name} state", rules[name]["State"], "ON", AFTER_POWER_CUT),
            # Before PulseTime, which under any other PowerOnState switches the heater off.
            Setting("PowerOnState", await self._value("PowerOnState"), 5, AS_BACKSTOP),
            Setting(pulse, (await self._value(pulse))["Set"], _PULSE_TIME, AS_BACKSTOP),
            Setting("SetOption0", await self._value("SetOption0"), "OFF", "holds do not wear its flash"),
            Setting("SetOption65", await self._value("SetOption65"), "ON", "power cuts do not wipe its settings"),
        ]

    async def change(self, values: Mapping[str, SettingValue]) -> None:
        for name, value in values.items():
            word = {"ON": "1", "OFF": "0", "": '"'}.get(str(value), str(value))
            await self._command(name.removesuffix(" state"), word)

    async def set_backstop(self, armed: bool) -> None:
        if await self._value("PowerOnState") == 5:
            await self.change({f"PulseTime{self._n}": _PULSE_TIME if armed else 0})

    async def close(self) -> None:
        await self._channel.close()

    def _own(self, value: object) -> float | None:
        return number(value[self._n - 1] if isinstance(value, list) else value)

    async def _value(self, name: str) -> Any:
        return (await self._command(name))[name]

    async def _command(self, name: str, argument: str = "", answer_key: str = "") -> Any:
        if isinstance(self._channel, MqttChannel):
            topic, keys = f"{self._layout.replace('PREFIX', 'cmnd')}/{name}", (answer_key or name, "Command")
            return await self._channel.ask(topic, argument, lambda fields: any(key.startswith(keys) for key in fields))
        address = self.address
        login = {"user": address.username or "admin", "password": address.password} if address.password else {}
        answer = await self._channel.ask("/cm", login | {"cmnd": f"{name} {argument}".strip()})
        if "password" in str(answer.get("WARNING")):
            raise LoginError
        return answer
