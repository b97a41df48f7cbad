"""What a reader took a file for, in words for the user."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Interpretation:
    layout: str
    """Such as "a table", or "an export of AEMO"."""
    time_column: str
    value_column: str
    unit: str
    zone: str
    times_mark: str
    """What a time stands for, such as "the start of its period"."""

    def __str__(self) -> str:
        return f"{self.layout}: {self.value_column} in {self.unit}. Each time is {self.times_mark}. Zone: {self.zone}"
