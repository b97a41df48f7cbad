"""What a controller has learned, cut out by heater, so that it can follow a heater to another group or another hub."""

import io
import zipfile
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tankflex import Controller
from tankflex.control.knowledge import Knowledge
from tankflex.errors import UserError
from tankflex.model.arrays import Arrays, Ints

VERSION = 2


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
        knowledge = controller.knowledge()
        return cls(keys.copy(), knowledge.own, knowledge.shared)

    def select_rows(self, rows: Ints) -> Self:
        return type(self)(self.keys[rows], {name: value[rows] for name, value in self.own.items()}, self.shared)

    def only(self, keys: Ints) -> Self:
        return self.select_rows(np.flatnonzero(np.isin(self.keys, keys)))

    def restore_shared(self, controller: Controller) -> None:
        """Call this before `restore_rows`, as it sets the clock by which that counts."""
        controller.learn_shared(Knowledge(self.own, self.shared))

    def restore_rows(self, controller: Controller, keys: Ints) -> None:
        """Fill the rows of the keys that the controller has. What only one of the two knows is left as it is."""
        _, rows, from_rows = np.intersect1d(keys, self.keys, assume_unique=True, return_indices=True)
        controller.learn_own(Knowledge(self.own, self.shared), rows, from_rows)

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
