from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from tankflex.service.config.fields import Number, Whole
from tankflex.service.programs.base import Context, Program
from tankflex.service.programs.constraints import Constraint, FrequencyResponse
from tankflex.service.programs.window import Window


class Droop(Program, Window):
    """Have devices shed by themselves as the grid's frequency falls. It must be switched on in each device."""

    TITLE = "Droop"

    kind: Literal["droop"]
    nominal_hz: Literal[50, 60] = Field(50, title="Grid")
    start_hz: Number = Field(0.2, ge=0.02, le=3, title="First fall", description="Shedding starts this far below.")
    full_hz: Number = Field(0.8, ge=0.02, le=3, title="Full fall", description="And is complete here.")
    hold_s: Whole = Field(300, ge=30, le=600, title="Time open", description="After a device has tripped.")

    def summary(self) -> str:
        return f"From {self.nominal_hz - self.start_hz:g} to {self.nominal_hz - self.full_hz:g} Hz"

    def constraints(self, now: Context) -> Iterator[Constraint]:
        unable = "No device has droop switched on at this nominal frequency. See `tankflex device droop`."
        yield FrequencyResponse(now, self.nominal_hz, self.start_hz, self.full_hz, self.hold_s, unable)

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.start_hz >= self.full_hz:
            raise ValueError("start_hz must be under full_hz")
        return self
