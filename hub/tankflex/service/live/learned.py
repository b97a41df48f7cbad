"""What a controller has learned, cut out by heater, so that it can follow a heater to another group or another hub."""

import io
import zipfile
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tankflex import Controller
from tankflex.control.controller import inside
from tankflex.control.relays import Relays
from tankflex.errors import UserError
from tankflex.model.arrays import Ints
from tankflex.model.memory import Remembers

VERSION = 1
_RELAY_CLOCK = "relays.clock_s"
_ON_RELAY_CLOCK = {f"relays.{name}" for name in Relays.PER_HEATER if name.endswith("_s")}  # all of its times
_NO_ROWS = np.zeros(0, dtype=np.intp)

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Learned:
    keys: Ints
    own: Arrays
    """One row for each key."""
    shared: Arrays
    """What the group has learned as a whole."""

    @classmethod
    def copy_of(cls, controller: Controller, keys: Ints) -> Self:
        """`keys` follow the controller's ids."""
        dispatch = inside(controller)[1]
        memory, names = dispatch.memory(), _per_heater(dispatch)
        own = {name: memory.pop(name).copy() for name in names}
        return cls(keys.copy(), own, {name: value.copy() for name, value in memory.items()})

    def select_rows(self, rows: Ints) -> Self:
        return type(self)(self.keys[rows], {name: value[rows] for name, value in self.own.items()}, self.shared)

    def only(self, keys: Ints) -> Self:
        return self.select_rows(np.flatnonzero(np.isin(self.keys, keys)))

    def restore_shared(self, controller: Controller) -> None:
        """Call this before `restore_rows`, as it sets the clock by which that counts."""
        dispatch = inside(controller)[1]
        dispatch.recall(dispatch.memory() | self.shared, _NO_ROWS, _NO_ROWS)
        dispatch.drift.carry_over(0)  # it may have been saved for any share of the group

    def restore_rows(self, controller: Controller, keys: Ints) -> None:
        """Fill the rows of the keys that the controller has. What only one of the two knows is left as it is."""
        memory = inside(controller)[1].memory()
        _, rows, from_rows = np.intersect1d(keys, self.keys, assume_unique=True, return_indices=True)
        for name, values in self.own.items():
            if name in memory and memory[name].shape[1:] == values.shape[1:]:
                memory[name][rows] = values[from_rows]
                if name in _ON_RELAY_CLOCK:
                    memory[name][rows] += memory[_RELAY_CLOCK] - self.shared[_RELAY_CLOCK]

    def encode(self) -> bytes:
        """A NumPy archive with no pickled object."""
        arrays: dict[str, Any] = {"version": VERSION, "keys": self.keys}
        arrays |= {f"own/{name}": value for name, value in self.own.items()}
        arrays |= {f"shared/{name}": value for name, value in self.shared.items()}
        np.savez(file := io.BytesIO(), **arrays)
        return file.getvalue()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                arrays = dict(archive)
            if arrays["version"] > VERSION:
                raise UserError("The learned state in the database is from a later release. Upgrade tankflex.")
            own, shared = (
                {name.removeprefix(head): value for name, value in arrays.items() if name.startswith(head)}
                for head in ("own/", "shared/")
            )
            return cls(arrays["keys"], own, shared)
        except (ValueError, KeyError, OSError, EOFError, zipfile.BadZipFile):
            raise UserError("The learned state in the database is damaged. Restore it from a backup.") from None


def _per_heater(part: Remembers, prefix: str = "") -> list[str]:
    names = [prefix + name for name in part.PER_HEATER]
    for name in part.PARTS:
        names += _per_heater(getattr(part, name), f"{prefix}{name}.")
    return names
