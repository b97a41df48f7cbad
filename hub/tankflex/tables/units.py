"""The words of a heading, and the unit among them."""

import functools
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

LITRES_PER_GALLON = 3.785411784

Words = tuple[str, ...]

_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\d)(?=[A-Z][a-z]{2})")
_SIGNS = str.maketrans({"/": " per ", "%": " percent ", "¢": " cents ", "\ufffd": " "})
_CURRENCY = re.compile(r"\w{1,3}|euros?|dollars?")
_LONGEST_HEADING = 200


@dataclass(frozen=True)
class Unit:
    """A value times `scale`, plus `offset`, is in the base unit of its kind: L, L/min, W, Wh, s, °C, Hz or per kWh."""

    name: str
    kind: str
    scale: float = 1.0
    offset: float = 0.0


def plain_name(text: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text)).casefold()


@functools.lru_cache(maxsize=4096)
def words(text: str) -> Words:
    spaced = _CAMEL_CASE.sub(" ", unicodedata.normalize("NFKC", text[:_LONGEST_HEADING])).translate(_SIGNS)
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def _spellings() -> dict[Words, Unit]:
    def spelt(*units: tuple[Unit, str]) -> dict[Words, Unit]:
        return {tuple(name.split("-")): unit for unit, names in units for name in names.split()}

    def gallons(*prefixes: str) -> str:
        return " ".join(prefix + name for prefix in prefixes for name in ("gal", "gals", "gallon", "gallons"))

    volumes = spelt(
        (Unit("L", "volume"), "l lt ltr ltrs litre litres liter liters litros litri dm3"),
        (Unit("mL", "volume", 1e-3), "ml"),
        (Unit("m³", "volume", 1e3), "m3 m-3"),
        (Unit("ft³", "volume", 28.316846592), "ft3"),
        (Unit("US gal", "volume", LITRES_PER_GALLON), gallons("", "us-", "us")),
        (Unit("imperial gal", "volume", 4.54609), gallons("imp-", "imperial-", "uk-") + " gal-imp gal-uk gallons-uk"),
    )
    times = spelt(
        (Unit("ms", "time", 1e-3), "ms milliseconds"),
        (Unit("s", "time"), "s sec secs second seconds"),
        (Unit("min", "time", 60), "min mins minute minutes"),
        (Unit("h", "time", 3600), "h hr hrs hour hours"),
        (Unit("day", "time", 86_400), "d day days"),
    )
    flows = {
        (*amount, *joined): Unit(f"{volume.name}/{time.name}", "flow", volume.scale * 60 / time.scale)
        for amount, volume in (volumes | {("kg",): Unit("kg", "volume")}).items()
        for span, time in times.items()
        for joined in (span, ("per", *span), (*span, "1"))
    }
    short = {"lpm": "l min", "lph": "l h", "lps": "l s", "lmin": "l min", "gpm": "gal min", "gph": "gal h"}
    cents = ("p", "pence", "c", "ct", "cent", "cents", "rp", "øre", "öre", "ore")
    others = spelt(
        (Unit("W", "power"), "w watt watts"),
        (Unit("kW", "power", 1e3), "kw k-w k-watt k-watts kwatt kwatts kilowatt kilowatts"),
        (Unit("MW", "power", 1e6), "mw megawatt megawatts"),
        (Unit("GW", "power", 1e9), "gw"),
        (Unit("Wh", "energy"), "wh watt-hour watt-hours"),
        (Unit("kWh", "energy", 1e3), "kwh kwhs k-wh k-whs kw-h kilowatt-hour kilowatt-hours"),
        (Unit("MWh", "energy", 1e6), "mwh mwhr"),
        (Unit("°C", "temperature"), "c degc deg-c celsius"),
        (Unit("°F", "temperature", 5 / 9, -160 / 9), "f degf deg-f fahrenheit"),
        (Unit("Hz", "frequency"), "hz"),
        (Unit("mHz", "frequency", 1e-3), "mhz"),
        (Unit("%", "share", 0.01), "percent pct"),
        (Unit("per kWh", "price"), "per-kwh"),
        (Unit("per MWh", "price", 1e-3), "per-mwh per-mwhr"),
        (Unit("cents or pence per kWh", "price", 0.01), " ".join(f"{c}-kwh {c}-per-kwh" for c in cents)),
        (Unit("cents or pence per kWh", "price", 0.01), "pence ct cent cents"),
    )
    return volumes | times | flows | {(name,): flows[tuple(full.split())] for name, full in short.items()} | others


_UNITS = _spellings()
_MOST_WORDS = max(map(len, _UNITS))
KINDS = frozenset(unit.kind for unit in _UNITS.values())


def split_unit(text: str, kinds: Collection[str]) -> tuple[Words, Unit | None]:
    """The other words, and the last unit of one of these kinds. The minutes in "L/min" are no time."""
    found = words(text)
    end = len(found)
    while end:
        start = next((at for at in range(max(end - _MOST_WORDS, 0), end) if found[at:end] in _UNITS), None)
        if start is not None:
            unit = _UNITS[found[start:end]]
            if unit.kind == "energy" and "energy" not in kinds:  # as in price_eur_mwh
                unit = _UNITS.get(("per", *found[start:end]), unit)
            if unit.kind in kinds:
                return tuple(word for word in found[:start] + found[end:] if word != "in"), unit
        end = end - 1 if start is None else start
    return found, None


def whole_unit(text: str, kinds: Collection[str]) -> Unit | None:
    """The unit, if the text is nothing else. A price may name its currency."""
    rest, unit = split_unit(text, kinds)
    return unit if unit and (not rest or (unit.kind == "price" and _CURRENCY.fullmatch(" ".join(rest)))) else None


def has_unit(text: str) -> bool:
    return whole_unit(text, KINDS) is not None


def bracketed_unit(text: str) -> str | None:
    """Return the first unit that stands in brackets, as in "Price (EUR/MWh, EUR/t)"."""
    return next(filter(has_unit, re.findall(r"[(\[]([^()\[\],]+)[,)\]]", text[:_LONGEST_HEADING])), None)


def unit_named(text: str) -> Unit:
    return _UNITS[words(text)]
