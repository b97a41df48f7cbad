"""Every check that the rig makes, with its default limit."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Rule:
    meaning: str
    limit: float
    unit: str = ""
    at_least: bool = False


@dataclass(frozen=True)
class Check:
    """`value` is None where what was to be measured never happened, which fails."""

    name: str
    value: float | None
    limit: float
    passed: bool
    scenario: str
    meaning: str
    unit: str
    at_least: bool

    @property
    def value_text(self) -> str:
        return "never" if self.value is None else f"{self.value:.4g} {self.unit}".strip()

    @property
    def limit_text(self) -> str:
        return f"{'at least' if self.at_least else 'at most'} {self.limit:g} {self.unit}".strip()


_LEASE_S = 910  # the longest lease, and time for the reference meter to show its end

RULES = {
    "draw-error": Rule("Worst draw's error, as a share of 2% or 0.1 L", 100, "%"),
    "total-error": Rule("Error of all the draws together", 1, "%"),
    "clamp-error": Rule("The device's energy against the reference meter's", 5, "%"),
    "clamp-idle": Rule("The device's power with the heater off", 20, "W"),
    "clamp-on-delay": Rule("Longest time to report that heating began", 3, "s"),
    "clamp-off-delay": Rule("Longest time to report that heating ended", 3, "s"),
    "dead-host-water": Rule("Water stops after the host falls silent", 8, "s"),
    "dead-host-heat": Rule("Heat stops after the host falls silent", 28, "s"),
    "volume-cap-overrun": Rule("Water past the volume cap", 0.5, "L"),
    "over-temperature-heat": Rule("Heating with a sensor over its limit", 3, "s"),
    "volume-error": Rule("Volume against the nameplate's", 10, "%"),
    "power-error": Rule("Power against the nameplate's", 10, "%"),
    "standing-loss": Rule("Standing loss against a typical tank's", 2, "times"),
    "cut-in-error": Rule("Cut-in against low_c", 3, "K"),
    "cut-out-error": Rule("Cut-out against high_c", 3, "K"),
    "estimate-error": Rule("Mean error of the estimate, against the sensors' mean", 5, "K"),
    "floor-over-outlet": Rule("Time for which the estimate's floor is over the top sensor", 5, "%"),
    "heating-moved": Rule("Heating moved out of the evening", 5, "min", at_least=True),
    "extra-cold": Rule("Cold litres that control adds", 2, "L"),
    "bill-saving": Rule("Saving on the heater's bill", 10, "%", at_least=True),
    "usable-error": Rule("The estimate of usable water against what was drawn, as a share of the tank", 25, "%"),
    "held": Rule("The hub holds the heater", 600, "s"),
    "heats-without-hub": Rule("The heater returns after the hub is lost", _LEASE_S, "s"),
    "held-again": Rule("A restarted hub holds the heater again", 600, "s"),
    "heats-without-network": Rule("The heater returns after the network is lost", _LEASE_S, "s"),
    "reports-after-network": Rule("The device reports once the network is back", 90, "s"),
    "heats-without-power": Rule("The heater returns after the device loses power", 5, "s"),
    "reports-after-power": Rule("The device reports once its power is back", 90, "s"),
    "unheated-at-boot": Rule("Time without heat in the first minute after a boot", 0, "s"),
    "failed-openings": Rule("Openings that did not stop the heater", 0),
    "failed-closings": Rule("Closings that did not start the heater", 0),
    "daily-operations": Rule("Relay operations in 24 h, over device.max_operations", 0),
    "short-rest": Rule("By how much the shortest closing is under device.min_closed_s", 0, "s"),
    "wiring": Rule("Outputs that did not move their own meter", 0),
    "device-caps": Rule("Caps on the device that are laxer than the bench file's", 0),
    "device-alarms": Rule("Alarms that the device raised", 0),
    "device-silent": Rule("Longest time without a report from the device", 150, "s"),
    "clamp-disagrees": Rule("Longest time for which the clamp and the meter differ on heating", 30, "s"),
    "cold-and-off": Rule("Longest time for which a cold tank had its supply and did not heat", 300, "s"),
    "interlock-trips": Rule("Interlocks that tripped unasked", 0),
    "controller-restarts": Rule("Restarts of the bench's controller", 0),
    "device-restarts": Rule("Restarts of the device that were not asked for", 0),
    "unfinished": Rule("Scenarios that did not run to their end", 0),
}


def judge(scenario: str, name: str, value: float | None, limit: float | None = None) -> Check:
    rule = RULES[name]
    limit = rule.limit if limit is None else limit
    value = round(float(value), 4) if value is not None and math.isfinite(value) else None
    passed = value is not None and (value >= limit if rule.at_least else value <= limit)
    return Check(name, value, limit, passed, scenario, rule.meaning, rule.unit, rule.at_least)
