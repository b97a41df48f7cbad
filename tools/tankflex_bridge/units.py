"""Sensors that name their own unit and report at their own pace, as ESPHome's and Home Assistant's do."""

from tankflex_bridge.address import Address

_WATTS = {"mW": 0.001, "W": 1, "kW": 1000}
_WATT_HOURS = {"mWh": 0.001, "Wmin": 1 / 60, "Wh": 1, "kWh": 1000, "MWh": 1e6}


def in_watts(value: float | None, unit: object) -> float | None:
    """None for a unit that is not known: a guess could be wrong a thousandfold."""
    return None if value is None or unit not in _WATTS else abs(value) * _WATTS[str(unit)]


def in_watt_hours(value: float | None, unit: object) -> float | None:
    return None if value is None or unit not in _WATT_HOURS else value * _WATT_HOURS[str(unit)]


def slow_meter_lag_s(address: Address) -> float:
    """A meter that gives each period's mean needs two periods to show only the time after a switching."""
    return 2 * address.whole("every", 60, 1, 300) + 5
