"""Finds relays that announce themselves on the local network by mDNS. It runs only when asked to."""

import asyncio
from typing import NamedTuple

from zeroconf import IPVersion, ServiceStateChange
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from tankflex.errors import UserError
from tankflex_bridge.driver import label

_SHELLY, _HTTP = "_shelly._tcp.local.", "_http._tcp.local."
_SCHEMES = {_SHELLY: "shelly", "_esphomelib._tcp.local.": "esphome", "_home-assistant._tcp.local.": "homeassistant"}
_USUAL_PORTS = {"esphome": 6053, "homeassistant": 8123}
_MOST_FOUND = 1000


class Found(NamedTuple):
    name: str
    url: str


async def find_relays(listen_s: float) -> list[Found]:
    heard: dict[tuple[str, str], AsyncServiceInfo] = {}

    def note(service_type: str, name: str, state_change: ServiceStateChange, **_: object) -> None:
        if state_change is ServiceStateChange.Added and len(heard) < _MOST_FOUND:
            heard[service_type, name] = AsyncServiceInfo(service_type, name)

    try:
        async with AsyncZeroconf(ip_version=IPVersion.V4Only) as network:
            async with AsyncServiceBrowser(network.zeroconf, [*_SCHEMES, _HTTP], handlers=[note]):
                await asyncio.sleep(listen_s)
            await asyncio.gather(*(info.async_request(network.zeroconf, 2000) for info in heard.values()))
    except (OSError, RuntimeError) as error:
        raise UserError(f"The network cannot be searched: {error}. Give the relay's address instead.") from None
    found = {}
    for info in heard.values():
        if (scheme := _scheme(info)) and (hosts := info.parsed_addresses(IPVersion.V4Only)):
            port = "" if info.port == _USUAL_PORTS.get(scheme, 80) else f":{info.port}"
            url = f"{scheme}://{hosts[0]}{port}"
            found[url] = Found(label(info.name.partition("._")[0]), url)
    return sorted(found.values())


def _scheme(info: AsyncServiceInfo) -> str | None:
    if info.type != _HTTP:
        return _SCHEMES[info.type]
    if info.name.lower().startswith("shelly"):
        return "shelly" if b"gen" in info.properties else "shelly-gen1"
    return "tasmota" if info.name.lower().startswith("tasmota") else None
