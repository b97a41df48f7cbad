"""How things stood after the last step, for those who offer the fleet's flexibility to others. It is not saved."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from tankflex.control.ranking import Callers
from tankflex.model.arrays import Bools, Floats, Ints
from tankflex.model.heater import Nameplates


@dataclass(frozen=True)
class LastStep:
    callers: Callers
    closed: Bools  # follows the callers
    available: Bools
    mean_c: Floats
    usable_l: Floats
    step_s: float = 0.0
    heated_w: float = 0.0  # the elements' mean power over that step
    background_w: float = 0.0

    @classmethod
    def before_any_step(cls, plates: Nameplates) -> "LastStep":
        return cls(
            Callers.none(),
            np.zeros(0, dtype=bool),
            np.zeros(plates.count, dtype=bool),
            plates.high_c.copy(),
            plates.heat_l.copy(),
        )

    @property
    def releasable(self) -> Bools:
        return ~self.closed & self.callers.heard

    @property
    def sheddable(self) -> Bools:
        return self.closed & self.callers.free & ~self.callers.held

    def carried_to(self, plates: Nameplates, from_rows: Ints) -> "LastStep":
        """For a fleet whose first heaters are those in `from_rows`, which rise. The others are new."""
        new, stays = LastStep.before_any_step(plates), np.isin(self.callers.rows, from_rows)
        new.available[: len(from_rows)] = self.available[from_rows]
        new.mean_c[: len(from_rows)] = self.mean_c[from_rows]
        new.usable_l[: len(from_rows)] = self.usable_l[from_rows]
        callers = self.callers.only(stays)
        callers = dataclasses.replace(callers, rows=np.searchsorted(from_rows, callers.rows))
        return dataclasses.replace(
            self,
            callers=callers,
            closed=self.closed[stays],
            available=new.available,
            mean_c=new.mean_c,
            usable_l=new.usable_l,
        )
