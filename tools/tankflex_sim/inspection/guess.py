"""Tells from its headings what a file may hold, and reads it as that."""

from pathlib import Path

from tankflex.errors import UserError
from tankflex.tables.documents import saved_reply
from tankflex.tables.headers import Header, find_header, listed
from tankflex.tables.hints import Hints
from tankflex.tables.layout import Layout, timed_layout
from tankflex.tables.power_log import POWER_COLUMN
from tankflex.tables.readings import Wanted, matches
from tankflex.tables.signals import SIGNAL_COLUMNS, day_columns
from tankflex.tables.tariffs import PRICE_COLUMN
from tankflex.tables.units import split_unit
from tankflex_sim.inspection.summaries import SUMMARIES, Summary
from tankflex_sim.profiles.building_america import is_schedule
from tankflex_sim.profiles.dhwcalc import bare_column

_MEGA = 1e6
# In the order in which they are tried. A meter's export may also have a cost, and a market's a demand in MW.
_COLUMNS = {
    "prices": PRICE_COLUMN,
    "draws": Wanted(["flow", "volume"], {"flow", "flowrate", "draw", "draws"}),
    "log": POWER_COLUMN,
    "power": SIGNAL_COLUMNS["power"],
    "frequency": SIGNAL_COLUMNS["frequency"],
    "regulation": Wanted([], SIGNAL_COLUMNS["regulation"].words),
}


def inspect_file(path: Path, hints: Hints, kind: str | None = None) -> Summary:
    """Read the file as `kind`, or else as the first kind that its headings suggest and whose reader takes it."""
    if kind is not None and kind not in SUMMARIES:
        raise UserError(f"--kind is {kind!r}. Give one of: {', '.join(SUMMARIES)}.")
    errors = []
    for each in [kind] if kind else _likely_kinds(path, hints):
        try:
            return SUMMARIES[each](path, hints)
        except UserError as error:
            errors.append((each, error))
    tried, first = errors[0]
    if kind:
        raise first
    others = ", ".join(name for name in SUMMARIES if name != tried)
    raise UserError(f"{first}\nIt was read with --kind {tried}. The other kinds are {others}.")


def _likely_kinds(path: Path, hints: Hints) -> list[str]:
    if saved_reply(path, hints.rows or ""):
        return ["prices"]
    if find_header(path, hints, _lists_heaters):
        return ["heaters"]
    layout = find_header(path, hints, timed_layout)
    if layout is None:
        return _untimed_kinds(path, hints)
    names = _names(layout)
    by_unit = [
        kind
        for kind, wanted in _COLUMNS.items()
        if any(_has_unit(name, wanted) for name in ([hints.unit] if hints.unit else names))
    ]
    by_word = [kind for kind, wanted in _COLUMNS.items() if any(map(wanted.fits, names))]
    if not by_unit and not by_word:
        headings = listed([layout.header.headings[place] for place in layout.figures])
        raise UserError(
            f"{path} has times and {headings}, but does not say what they are. Give --unit, such as W, kWh or "
            f"EUR/MWh, or --kind: {', '.join(SUMMARIES)}."
        )
    powers = [unit for name in names if (unit := split_unit(name, ["power"])[1])]
    if not hints.unit and powers and all(unit.scale >= _MEGA for unit in powers):
        by_unit.remove("log")
    return by_unit or by_word


def _untimed_kinds(path: Path, hints: Hints) -> list[str]:
    if find_header(path, hints, day_columns):
        return ["regulation"]
    if find_header(path, hints, lambda header: is_schedule(header) or bare_column(header) is not None or None):
        return ["draws"]
    raise UserError(
        f"{path} has no header row over a column of times and a column of numbers. Nor is it a list of heaters with "
        "id, volume_l and power_w, or a file of draws."
    )


def _has_unit(name: str, wanted: Wanted) -> bool:
    """Energy alone is no price, although price_eur_mwh is one."""
    if "price" in wanted.kinds and split_unit(name, ["energy"])[1]:
        return bool({*split_unit(name, ["energy"])[0]} & {*wanted.words, "eur", "usd", "gbp"})
    return split_unit(name, wanted.kinds)[1] is not None


def _lists_heaters(header: Header) -> bool | None:
    return all(header.place_of(name) is not None for name in ("id", "volume_l", "power_w")) or None


def _names(layout: Layout) -> list[str]:
    """List the headings of the numbers, and the texts that name rows, such as a sensor or a unit."""
    header = layout.header
    headings = [header.headings[place] for place in layout.figures]
    if header.hints.column and (asked := matches(headings, header.hints.column)):
        headings = [headings[at] for at in asked]
    others = set(range(len(header.cells))) - {*layout.figures, *layout.times.values()}
    texts = {cell for place in others for cell in header.sample(place) if len(cell) > 1}
    return [*headings, *texts, *(title for title in header.titles if "/" in title and split_unit(title, ["price"])[1])]
