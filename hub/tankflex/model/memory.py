"""What a controller remembers, declared once, so that saving, restoring, joining and leaving are the same thing."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tankflex.model.arrays import Ints


class Remembers:
    """Subclasses name their attributes here. The names are part of the saved format."""

    PER_HEATER: ClassVar[tuple[str, ...]] = ()  # arrays with one row for each heater
    FLEET_WIDE: ClassVar[tuple[str, ...]] = ()  # other arrays, and floats
    PARTS: ClassVar[tuple[str, ...]] = ()  # others that remember

    def memory(self, prefix: str = "") -> dict[str, NDArray[Any]]:
        """Every remembered value, by dotted name. The arrays are not copies."""
        values = {prefix + name: np.asarray(getattr(self, name)) for name in self.PER_HEATER + self.FLEET_WIDE}
        for name in self.PARTS:
            values |= getattr(self, name).memory(f"{prefix}{name}.")
        return values

    def per_heater_names(self, prefix: str = "") -> list[str]:
        """The dotted names of the arrays that have one row for each heater."""
        names = [prefix + name for name in self.PER_HEATER]
        for name in self.PARTS:
            names += getattr(self, name).per_heater_names(f"{prefix}{name}.")
        return names

    def recall(self, memory: Mapping[str, NDArray[Any]], rows: Ints, from_rows: Ints, prefix: str = "") -> None:
        """Take the fleet-wide values, and fill `rows` from the memory's `from_rows`. Other rows stay as new."""
        for name in self.PER_HEATER:
            getattr(self, name)[rows] = memory[prefix + name][from_rows]
        for name in self.FLEET_WIDE:
            value = memory[prefix + name]
            setattr(self, name, value.copy() if value.ndim else value.item())
        for name in self.PARTS:
            getattr(self, name).recall(memory, rows, from_rows, f"{prefix}{name}.")
