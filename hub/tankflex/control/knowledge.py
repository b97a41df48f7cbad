"""What a controller has learned, cut out by heater, so that it can follow a heater to another controller."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tankflex.control.dispatch import Dispatch
from tankflex.control.relays import Relays
from tankflex.model.arrays import Ints

_RELAY_CLOCK = "relays.clock_s"
_ON_RELAY_CLOCK = {f"relays.{name}" for name in Relays.PER_HEATER if name.endswith("_s")}  # all of its times
_NO_ROWS = np.zeros(0, dtype=np.intp)

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Knowledge:
    own: Arrays
    """One row for each heater."""
    shared: Arrays
    """What the fleet has learned as a whole."""

    @classmethod
    def copy_of(cls, dispatch: Dispatch) -> Self:
        memory = {name: value.copy() for name, value in dispatch.memory().items()}
        return cls({name: memory.pop(name) for name in dispatch.per_heater_names()}, memory)

    def give_shared(self, dispatch: Dispatch) -> None:
        dispatch.recall(dispatch.memory() | self.shared, _NO_ROWS, _NO_ROWS)
        dispatch.drift.carry_over(0)  # it may have been saved for any share of the fleet

    def give_own(self, dispatch: Dispatch, rows: Ints, from_rows: Ints) -> None:
        """What only one of the two knows is left as it is."""
        memory = dispatch.memory()
        for name, values in self.own.items():
            if name in memory and memory[name].shape[1:] == values.shape[1:]:
                memory[name][rows] = values[from_rows]
                if name in _ON_RELAY_CLOCK:
                    memory[name][rows] += memory[_RELAY_CLOCK] - self.shared[_RELAY_CLOCK]
