"""The kinds of relay. Each is one file in this folder, and one line here."""

from importlib import import_module

from tankflex.errors import UserError
from tankflex_bridge.address import parse_address
from tankflex_bridge.driver import Driver, label

KINDS = {
    "shelly": "shelly.Shelly",
    "shelly+mqtt": "shelly.Shelly",
    "shelly-gen1": "shelly_gen1.ShellyGen1",
    "tasmota": "tasmota.Tasmota",
    "tasmota+mqtt": "tasmota.Tasmota",
    "esphome": "esphome.Esphome",
    "homeassistant": "home_assistant.HomeAssistant",
    "homeassistant+https": "home_assistant.HomeAssistant",
}
MISSING_EXTRA = "Bought relays need more packages. Install them with: pip install 'tankflex[relays]'"


def driver_for(url: str, password: str = "") -> Driver:
    """Nothing is sent until its `connect` is called."""
    address = parse_address(url, password)
    if address.scheme not in KINDS:
        raise UserError(f"{address.scheme}:// is no kind of relay. The kinds are {', '.join(KINDS)}.")
    module, name = KINDS[address.scheme].split(".")
    try:
        kind: type[Driver] = getattr(import_module(f"{__name__}.{module}"), name)
    except ModuleNotFoundError:
        raise UserError(MISSING_EXTRA) from None
    if unknown := sorted(address.options.keys() - set(kind.OPTIONS)):
        raise UserError(f"A {address.scheme} URL has no option {label(unknown[0])}. It has {', '.join(kind.OPTIONS)}.")
    return kind(address)
