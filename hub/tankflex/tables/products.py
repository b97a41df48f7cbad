"""Exports that are known by their headings, and the conventions that they do not state. To add one, add a line."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from tankflex.tables.units import plain_name


@dataclass(frozen=True)
class Product:
    name: str = ""
    headings: str = ""
    """Each word begins a heading, or a title above the headings, once case, spaces and punctuation are dropped."""
    zone: str | None = None
    """Of the file's clock, wherever the household lives."""
    dates: str | None = None
    """The order of day and month, where the file does not prove one."""
    units: Mapping[str, str] = field(default_factory=dict)
    """For the headings that begin so. These columns are also preferred to others."""
    rows: str | None = None
    """Of several series in the same columns, the one to read."""
    times_end: bool = False
    energy_per_row: bool = False
    """Energy is that of each row's period, and never a meter's running total."""
    hourly_archive: bool = False
    """Older readings come one an hour. A meter's bear the hour's start, but hold the total at its end."""

    def unit_of(self, heading: str) -> str | None:
        return next((unit for start, unit in self.units.items() if plain_name(heading).startswith(start)), None)


UNKNOWN = Product()
_DAY, _MONTH, _MWH = "day-first", "month-first", "per MWh"

PRODUCTS = (
    Product("Home Assistant's history", "entityid state lastchanged", hourly_archive=True),
    Product("Home Assistant's energy dashboard", "entityid type unit"),
    Product("Shelly EM", "datetimeutc activeenergywh", energy_per_row=True),
    Product("Emporia", "timebucket", dates=_MONTH, energy_per_row=True),
    Product("ESB Networks", "mprn readvalue readtype", "Europe/Dublin", _DAY, energy_per_row=True),
    Product("Netz Niederösterreich", "messzeitpunkt verbrauchkwh", times_end=True, energy_per_row=True),
    Product("Green Button", "type date starttime endtime usage", energy_per_row=True),
    Product("ENTSO-E", "mtu dayaheadprice", dates=_DAY, units={"dayaheadprice": _MWH}, rows="Sequence 1"),
    Product("Energi Data Service", "pricearea spotprice", units={"spotprice": _MWH}),
    Product("Energi Data Service", "pricearea dayaheadprice", units={"dayaheadprice": _MWH}),
    Product("SMARD", "datumvon datumbis deutschlandluxemburg", "Europe/Berlin"),
    Product("OMIE", "omiemercado", "Europe/Madrid", _DAY),
    # Australia's market keeps UTC+10 all year. In the names of fixed zones, the sign is the other way round.
    Product("AEMO", "settlementdate rrp", "Etc/GMT-10", _DAY, {"rrp": _MWH, "totaldemand": "MW"}, times_end=True),
    Product("PJM Data Miner", "datetimebeginningutc totallmp", dates=_MONTH, units={"totallmp": _MWH}),
    Product("NYISO", "timestamp ptid lbmp", "America/New_York", _MONTH, {"lbmp": _MWH}),
    Product(
        "ERCOT",
        "deliverydate hourending settlementpointprice",
        "America/Chicago",
        _MONTH,
        {"settlementpointprice": _MWH},
    ),
)


def recognise(cells: Iterable[str]) -> Product:
    """Find the product that writes these headings and titles."""
    names = {plain_name(cell[:100]) for cell in cells}
    for product in PRODUCTS:
        if all(any(name.startswith(start) for name in names) for start in product.headings.split()):
            return product
    return UNKNOWN
