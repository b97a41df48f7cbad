"""Shelly Gen2 and later, by its RPC over HTTP or MQTT."""

import json
import secrets
from collections.abc import Mapping
from typing import Any

from tankflex.errors import UserError
from tankflex.service.config.relays import SettingValue
from tankflex_bridge.address import Address
from tankflex_bridge.channels import HttpChannel, MqttChannel
from tankflex_bridge.driver import (
    AFTER_POWER_CUT,
    AS_BACKSTOP,
    BACKSTOP_S,
    NO_TIMED_OFF,
    Driver,
    Identity,
    LoginError,
    Reading,
    RelayError,
    Setting,
    flag,
    label,
    number,
)

# For each kind of meter: its power, the component that has its counters, and those. A clamp that is on backwards
# counts the heater's energy as returned.
_CLAMPS = {
    "em1": ("act_power", "em1data", ("total_act_energy", "total_act_ret_energy")),
    "em": ("total_act_power", "emdata", ("total_act", "total_act_ret")),
}


class Shelly(Driver):
    OPTIONS = ("channel", "meter", "contactor")

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        if address.options.get("contactor", "no") not in ("no", "nc"):
            raise UserError("In the relay's URL, contactor must be no (normally open) or nc (normally closed).")
        self._id = address.whole("channel", 0, 0, 199)
        self._switch = f"switch:{self._id}"
        self._meter = address.options.get("meter", self._switch)
        self._heats_when = address.options.get("contactor") != "nc"  # the output with which the heater can run
        self._backstop, self._opposite = ("auto_on", "auto_off") if self._heats_when else ("auto_off", "auto_on")
        self._source, self._calls = f"tankflex-{secrets.token_hex(6)}", 0
        over_mqtt = address.scheme.endswith("+mqtt")
        self._channel = MqttChannel(address, f"{self._source}/rpc") if over_mqtt else HttpChannel(address, digest=True)

    async def connect(self) -> Identity:
        info, status = await self._call("Shelly.GetDeviceInfo"), await self._call("Shelly.GetStatus")
        if self._switch not in status:
            raise RelayError(f"it has no {self._switch}. If it is set up for a cover, change its profile")
        meters = [name for name, part in status.items() if name.partition(":")[0] in _CLAMPS or _has_power(part)]
        if self._meter not in meters or (self._meter != self._switch and "contactor" not in self.address.options):
            if not meters:
                raise RelayError("it has no meter")
            raise RelayError(
                f"name the heater's meter ({label(', '.join(meters))}) and its contactor (no for normally open, nc "
                f"for normally closed) in the URL, as in ?meter={label(meters[0])}&contactor=no"
            )
        config = await self._call("Switch.GetConfig", id=self._id)
        model = label(f"Shelly {info.get('app') or info.get('model', '')}".strip())
        return Identity(model, label(f"{info['id']}/{self._id}"), True, number(config.get("current_limit")))

    async def read(self) -> Reading:
        status = await self._call("Shelly.GetStatus")
        meter, (kind, _, index) = status[self._meter], self._meter.partition(":")
        if kind in _CLAMPS:
            power, data, counters = _CLAMPS[kind]
            counts = [number(status.get(f"{data}:{index}", {}).get(name)) for name in counters]
            power_w, energy_wh = number(meter.get(power)), None if counts[0] is None else sum(filter(None, counts))
        else:
            power_w, energy_wh = number(meter.get("apower")), number((meter.get("aenergy") or {}).get("total"))
        on = flag(status[self._switch]["output"]) == self._heats_when
        uptime_s = number(status.get("sys", {}).get("uptime"))
        return Reading(on, power_w and abs(power_w), energy_wh, uptime_s, number(meter.get("voltage")))

    async def hold(self, seconds: int) -> None:
        await self._call("Switch.Set", id=self._id, on=not self._heats_when, toggle_after=seconds)

    async def release(self) -> None:
        await self._call("Switch.Set", id=self._id, on=self._heats_when)  # a toggle_after here would switch it off

    async def settings(self) -> list[Setting]:
        config = await self._call("Switch.GetConfig", id=self._id)
        wanted: list[tuple[str, SettingValue, str]] = [
            ("initial_state", "on" if self._heats_when else "off", AFTER_POWER_CUT),
            (self._opposite, False, NO_TIMED_OFF),
            (f"{self._backstop}_delay", BACKSTOP_S, AS_BACKSTOP),
            (self._backstop, True, AS_BACKSTOP),
        ]
        return [Setting(name, config[name], value, purpose) for name, value, purpose in wanted]

    async def change(self, values: Mapping[str, SettingValue]) -> None:
        await self._call("Switch.SetConfig", id=self._id, config=dict(values))

    async def set_backstop(self, armed: bool) -> None:
        await self.change({self._backstop: armed})
        if not armed:  # its countdown has begun already. One of another length is the person's own, and stays
            status = await self._call("Switch.GetStatus", id=self._id)
            if status["output"] != self._heats_when and status.get("timer_duration", BACKSTOP_S) == BACKSTOP_S:
                await self._call("Switch.Set", id=self._id, on=not self._heats_when)

    async def close(self) -> None:
        await self._channel.close()

    async def _call(self, method: str, **params: object) -> Any:
        self._calls = call = self._calls + 1
        frame = {"id": call, "src": self._source, "method": method} | ({"params": params} if params else {})
        if isinstance(self._channel, MqttChannel):
            topic = f"{self.address.path}/rpc"
            answer = await self._channel.ask(topic, json.dumps(frame), lambda fields: fields.get("id") == call)
        else:
            answer = await self._channel.ask("/rpc", body=frame)
        if error := answer.get("error"):
            raise LoginError if error["code"] == 401 else RelayError(f"it refuses {method}: {label(error['message'])}")
        return answer["result"]


def _has_power(component: object) -> bool:
    return isinstance(component, dict) and "apower" in component
