"""Columns of cells, and their reading as numbers in known units."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Bools, Floats
from tankflex.tables import numerals
from tankflex.tables.hints import NO_HINTS, Hints
from tankflex.tables.products import UNKNOWN, Product
from tankflex.tables.units import Unit, split_unit, whole_unit

Range = tuple[float, float]

ANY = (-math.inf, math.inf)
_LARGEST = 1e20  # above any time in nanoseconds, and far below where sums overflow
_CELLS_FOR_A_UNIT = 200
_EXAMPLES = {"volume": "L or gal", "flow": "L/min, L/h or gal/min", "power": "W or kW", "energy": "Wh or kWh"} | {
    "time": "s, min or h",
    "temperature": "°C or °F",
    "price": "EUR/kWh, ct/kWh or EUR/MWh",
}


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    lines: list[int]
    columns: dict[str, list[str]]
    headings: dict[str, str] = field(default_factory=dict)
    """As the file has them, with any unit from the row below."""
    hints: Hints = NO_HINTS
    marks: frozenset[str] = frozenset()
    """The decimal marks that the file's first rows prove, in any column."""
    notes: list[str] = field(default_factory=list)
    """What was inferred or left out, for the user to see."""
    wanted: dict[str, Unit] = field(default_factory=dict)
    """The units that `numbers` converts to."""
    product: Product = UNKNOWN
    titles: Sequence[str] = ()
    """The cells above the header."""
    unfolded: bool = False
    """Whether the file has its times across the columns."""

    def error(self, row: int, problem: str) -> UserError:
        return UserError(f"{self.path}, {'line' if self.delimiter else 'row'} {self.lines[row]}: {problem}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def heading(self, name: str) -> str:
        return " ".join((self.headings.get(name) or name).split())[:60]

    def select(self, rows: Sequence[int]) -> "Table":
        columns = {name: [cells[row] for row in rows] for name, cells in self.columns.items()}
        return replace(self, lines=[self.lines[row] for row in rows], columns=columns)

    def refuse(self, wrong: Bools, name: str, cure: str) -> None:
        """Raise for the first wrong row, if there is one, and quote its cell."""
        for row in np.flatnonzero(wrong)[:1].tolist():
            cell = self.columns[name][row]
            shown = "empty" if not cell else cell if numerals.is_figure(cell) else repr(cell[:40])
            raise self.error(row, f"{self.heading(name)} is {shown}{cure}")

    def unit(self, name: str, *kinds: str) -> Unit | None:
        """The column's unit of one of these kinds: from --unit, or else its heading, or else its cells."""
        texts = (numerals.split_figure(cell)[1] for cell in self.columns[name][:_CELLS_FOR_A_UNIT])
        return (
            whole_unit(self.hints.unit or "", set(kinds) - {"time"})
            or split_unit(self.headings.get(name, name), kinds)[1]
            or next(filter(None, (whole_unit(text, kinds) for text in texts)), None)
        )

    def known_unit(self, name: str, *kinds: str) -> Unit:
        if unit := self.unit(name, *kinds):
            return unit
        examples = ", or ".join(_EXAMPLES[kind] for kind in kinds if kind in _EXAMPLES)
        if other := split_unit(self.headings.get(name, name), {"flow", "volume", "power", "energy"})[1]:
            problem = f"{self.heading(name)!r} is in {other.name}, which is no {' or '.join(kinds)}"
            raise UserError(f"{self.path}: {problem}. Check that this is the right file, with a column in {examples}.")
        option = "" if name in self.wanted or "time" in kinds else ", or give --unit"
        raise UserError(
            f"{self.path}: {self.heading(name)!r} names no unit. Add it to the heading{option}: {examples}."
        )

    def numbers(self, name: str, within: Range = ANY) -> list[float]:
        """A column of finite numbers, in the unit that ends the name by which `read_table` was asked for it."""
        if name not in self.wanted or not self.lines:
            return [float(value) for value in self.values(name, None, within)]
        to = self.wanted[name]
        least, most = (bound * to.scale + to.offset for bound in within)
        values = (self.values(name, self.known_unit(name, to.kind), (least, most)) - to.offset) / to.scale
        return [float(f"{value:.15g}") for value in values]  # so that a unit that needed no converting leaves no trace

    def values(self, name: str, unit: Unit | None, plausible: Range = ANY, gaps: bool = False) -> Floats:
        """Read numbers in the base unit of `unit`'s kind. With `gaps`, a cell that is empty or says so is NaN.

        `plausible` is not enforced: it settles 1,234 where only one of its readings can be true.
        """
        cells = self.columns[name]
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        rows = np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))
        figures, scale, offset = [], np.ones(len(places)), np.zeros(len(places))
        if unit:
            scale[:], offset[:] = unit.scale, unit.offset
        for place, cell in enumerate(places):
            figure, rest = numerals.split_figure(cell)
            if own := rest and whole_unit(rest, [unit.kind] if unit else ["share"]):
                scale[place], offset[place] = own.scale, own.offset
            figures.append(figure if own or not rest else "")

        def read(mark: str) -> Floats:
            with np.errstate(over="ignore"):
                return np.asarray(np.array([numerals.to_float(figure, mark) for figure in figures]) * scale + offset)

        doubtful = np.array([numerals.reads_either_way(figure) for figure in figures], dtype=bool)
        mark = self._decimal_mark(figures) or (None if doubtful.any() else ".")
        if mark is None:
            fits = [mark for mark in ".," if _inside(read(mark)[doubtful], plausible)]
            if len(fits) != 1:
                cure = ", which could mark decimals or thousands. Save it with two decimal places, or give --decimal."
                self.refuse(doubtful[rows], name, cure)
            mark = fits[0]
            self.note(
                f"{self.heading(name)} has a decimal {'point' if mark == '.' else 'comma'}: only so is it plausible."
            )
        values = read(mark)
        wrong = ~(abs(values) < _LARGEST)
        if gaps and wrong.any():
            wrong &= [cell.casefold() not in numerals.MISSING for cell in places]
        self.refuse(wrong[rows], name, f". Write a number, such as 2{mark}5.")
        return values[rows]

    def bounded(self, name: str, unit: Unit | None, within: Range, gaps: bool = False) -> Floats:
        """Read as `values` does, and refuse any value outside the range."""
        values = self.values(name, unit, within, gaps)
        least, most = ((bound - unit.offset) / unit.scale if unit else bound for bound in within)
        cure = f". It must be {least:g} to {most:g}" + (f" {unit.name}: check the unit." if unit else ".")
        self.refuse((values < within[0]) | (values > within[1]), name, cure)
        return values

    def _decimal_mark(self, figures: list[str]) -> str | None:
        """Take the mark from --decimal, or else from the column as a whole, or else from the rest of the file."""
        if self.hints.decimal:
            return "." if self.hints.decimal == "point" else ","
        if mark := next(proven_marks(figures), None):
            return mark
        if len(self.marks) == 1:
            return min(self.marks)
        # A program that writes decimal commas does not also put commas between cells.
        return "." if self.delimiter == "," and not any("," in figure for figure in figures) else None


def proven_marks(figures: Iterable[str]) -> "filter[str]":
    return filter(None, map(numerals.proven_mark, figures))


def _inside(values: Floats, within: Range) -> bool:
    return bool(((values >= within[0]) & (values <= within[1])).all())
