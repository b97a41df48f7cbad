"""Board profiles: how a board is wired. The firmware's own checks judge them, so that it cannot refuse one later."""

import difflib
import math
from dataclasses import dataclass
from pathlib import Path

from tankflex.errors import UserError
from tankflex.tables import plain_name
from tankflex.text import read_toml
from tankflex_device.board import pins
from tankflex_device.meter import LINEAR_HIGH_MV
from tankflex_device.settings import Settings, SettingsError

VERSION = 1
MAX_PROFILE_BYTES = 1_000_000
BUILT_IN = Path(__file__).parent / "profiles"
BIAS_MV = 1650
HEADROOM = 1.1  # for a high mains voltage and the element's tolerance

_REQUIRED = ("version", "chip", "relay_pin", "relay_open_level", "button_pin", "ct_pin", "mains_v", "mains_hz")
_CLAMP = ("ct_turns", "ct_burden_ohm")
_OPTIONAL = (
    *("led_pin", "led_on_level", "zero_cross_pin"),
    *("sensor_pin", "sensors", "flow_pin", "pulses_per_l", "max_flow_l_min"),
    *("valve_pin", "valve_open_level", "supply_pin", "cut_pin", "meter_pin"),
)


@dataclass(frozen=True)
class Profile:
    source: str
    fields: dict[str, object]  # under the firmware's names

    def settings(self, **changes: object) -> Settings:
        stand_ins: dict[str, object] = {"fleet": "any", "id": "any", "host": "any"}
        try:
            settings = Settings(stand_ins | self.fields | changes)
            pins.check(settings)
        except SettingsError as error:
            key = "ct_turns / ct_burden_ohm" if error.key == "ct_a_per_v" else error.key
            raise UserError(f"{self.source}, {key}: {error.problem}") from None
        return settings

    def check_fit(self, power_w: float, mains_v: float | None) -> None:
        """Refuse a heater that the clamp's circuit could not read."""
        settings = self.settings(heater_w=power_w, **({"mains_v": mains_v} if mains_v else {}))
        peak_mv = HEADROOM * math.sqrt(2) * power_w / settings.mains_v / settings.ct_a_per_v * 1000
        if BIAS_MV + peak_mv > LINEAR_HIGH_MV:
            raise UserError(
                f"{self.source}: {power_w:g} W at {settings.mains_v:g} V would swing the clamp's input by "
                f"{peak_mv:.0f} mV, and the ADC has room for {LINEAR_HIGH_MV - BIAS_MV}. "
                "Fit a smaller burden, and set ct_burden_ohm."
            )


def find_profile(name: str) -> Path:
    """A built-in profile by its name, or else a file."""
    built_in = {path.stem: path for path in BUILT_IN.glob("*.toml")}
    path = built_in.get(plain_name(name), Path(name))
    if not path.exists():
        raise UserError(f"There is no board profile {name}. Give a TOML file, or one of {', '.join(sorted(built_in))}.")
    return path


def read_profile(name: str) -> Profile:
    fields = read_toml(find_profile(name), MAX_PROFILE_BYTES)
    _check_keys(name, fields)
    turns, burden_ohm = (_positive(name, key, fields.pop(key)) for key in _CLAMP)
    profile = Profile(name, fields | {"chip": plain_name(str(fields["chip"])), "ct_a_per_v": turns / burden_ohm})
    profile.settings()
    return profile


def _check_keys(name: str, fields: dict[str, object]) -> None:
    if isinstance(version := fields.get("version"), int) and version > VERSION:
        raise UserError(f"{name} has version {version}, and this tankflex reads up to {VERSION}. Upgrade tankflex.")
    known = [*_REQUIRED, *_CLAMP, *_OPTIONAL]
    for key in fields:
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, n=1)
            cure = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(known)}."
            raise UserError(f"{name}: {key[:40]} is not a key of a board profile. {cure}")
    # No default stands in for these: a guessed pin or polarity could hold a heater off.
    for key in (*_REQUIRED, *_CLAMP):
        if key not in fields:
            raise UserError(f"{name}: {key} is missing. Add it.")


def _positive(name: str, key: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise UserError(f"{name}, {key}: is {value!r}, but must be a number above 0, without quotes.")
    return value
