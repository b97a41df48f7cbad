"""What a controller has learned, cut out by heater, so that it can follow a heater to another controller."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tankflex.control.dispatch import Dispatch
from tankflex.control.migration import upgraded_own, upgraded_shared
from tankflex.control.relays import Relays
from tankflex.model.arrays import Arrays, Ints
from tankflex.model.heater import Nameplates

_RELAY_CLOCK = "relays.clock_s"
_ON_RELAY_CLOCK = {f"relays.{name}" for name in Relays.PER_HEATER if name.endswith("_s")}  # all of its times
_NO_ROWS = np.zeros(0, dtype=np.intp)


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
        dispatch.recall(dispatch.memory() | upgraded_shared(self.shared, dispatch.plates), _NO_ROWS, _NO_ROWS)
        dispatch.recalled()
        dispatch.drift.carry_over(0)  # it may have been saved for any share of the fleet

    def give_own(self, dispatch: Dispatch, plates: Nameplates, rows: Ints, from_rows: Ints) -> None:
        """`plates` follow `rows`. What only one of the two knows is left as it is."""
        memory = dispatch.memory()
        own = upgraded_own({name: values[from_rows] for name, values in self.own.items()}, plates)
        for name, values in own.items():
            if name in memory and memory[name].shape[1:] == values.shape[1:]:
                memory[name][rows] = values
                if name in _ON_RELAY_CLOCK:
                    memory[name][rows] += memory[_RELAY_CLOCK] - self.shared[_RELAY_CLOCK]
        dispatch.recalled()
