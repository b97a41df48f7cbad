"""Shelly's first generation, over HTTP. Its MQTT has no timer, so that is not used."""

import base64
from collections.abc import Mapping

from tankflex.service.config.relays import SettingValue
from tankflex_bridge.address import Address
from tankflex_bridge.channels import HttpChannel
from tankflex_bridge.driver import (
    AFTER_POWER_CUT,
    AS_BACKSTOP,
    BACKSTOP_S,
    NO_TIMED_OFF,
    Driver,
    Identity,
    Reading,
    RelayError,
    Setting,
    flag,
    label,
    number,
)

_RATED_A = {"SHSW-PM": 16, "SHPLG-1": 16, "SHPLG2-1": 16, "SHPLG-S": 10, "SHSW-25": 10, "SHEM": 2}


class ShellyGen1(Driver):
    OPTIONS = ("channel", "contactor")

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        if address.options.get("contactor", "no") != "no":
            raise RelayError("A Shelly Gen1 can drive only a normally open contactor: contactor=no.")
        self._id = address.whole("channel", 0, 0, 3)
        login = base64.b64encode(f"{address.username or 'admin'}:{address.password}".encode()).decode()
        self._channel = HttpChannel(address, {"Authorization": f"Basic {login}"} if address.password else None)

    async def connect(self) -> Identity:
        info = await self._channel.ask("/shelly")
        if "gen" in info:
            raise RelayError("it is of a later generation. Use shelly://")
        model = label(info["type"])
        return Identity(f"Shelly {model}", label(f"{info['mac']}/{self._id}"), True, _RATED_A.get(model))

    async def read(self) -> Reading:
        status = await self._channel.ask("/status")
        has_clamp = "emeters" in status
        meter = status["emeters" if has_clamp else "meters"][self._id]
        power_w, total = number(meter.get("power")), number(meter.get("total"))
        energy_wh = total if has_clamp or total is None else total / 60  # the others count watt-minutes
        is_valid = meter.get("is_valid", True) and total is not None  # a Shelly 1 shows a set power, and no total
        on, uptime_s = flag(status["relays"][self._id]["ison"]), number(status.get("uptime"))
        return Reading(on, (power_w and abs(power_w)) if is_valid else None, energy_wh, uptime_s)

    async def hold(self, seconds: int) -> None:
        await self._channel.ask(f"/relay/{self._id}", {"turn": "off", "timer": str(seconds)})

    async def release(self) -> None:
        await self._channel.ask(f"/relay/{self._id}", {"turn": "on"})

    async def settings(self) -> list[Setting]:
        now = await self._channel.ask(f"/settings/relay/{self._id}")
        return [
            Setting("default_state", now["default_state"], "on", AFTER_POWER_CUT),
            Setting("auto_off", now["auto_off"], 0, NO_TIMED_OFF),
            Setting("auto_on", now["auto_on"], BACKSTOP_S, AS_BACKSTOP),
        ]

    async def change(self, values: Mapping[str, SettingValue]) -> None:
        await self._channel.ask(f"/settings/relay/{self._id}", {name: str(value) for name, value in values.items()})

    async def set_backstop(self, armed: bool) -> None:
        await self.change({"auto_on": BACKSTOP_S if armed else 0})
        if not armed:  # its countdown has begun already. One of another length is the person's own, and stays
            state = await self._channel.ask(f"/relay/{self._id}")
            if not state["ison"] and state.get("timer_duration") == BACKSTOP_S:
                await self._channel.ask(f"/relay/{self._id}", {"turn": "off"})

    async def close(self) -> None:
        await self._channel.close()
