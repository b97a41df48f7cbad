"""What a scenario needs of a bench's parts."""

from collections.abc import Awaitable, Callable
from typing import Protocol

# Lets this many seconds pass, and then renews the bench's leases and takes a sample. Every wait goes through one.
Tick = Callable[[float], Awaitable[None]]


class Valve(Protocol):
    async def pour(self, litres: float) -> float:
        """Return the litres that the meter counted."""


class FlowMeter(Protocol):
    async def litres(self) -> float:
        """A count that only rises."""


class TankSensors(Protocol):
    def temperatures_c(self) -> list[float]:
        """From the bottom up, each for an equal share of the tank."""


class PowerMeter(Protocol):
    async def energy_wh(self) -> float:
        """A count that only rises."""


class LiveMeter(PowerMeter, Protocol):
    """The reference meter, as it is read at every sample."""

    counted_wh: float
    heating: bool
    heated_s: float  # when it last saw the heater take power

    async def read(self, now_s: float) -> None:
        """Raises TripError if the meter is lost."""


class Supply(Protocol):
    async def switch(self, on: bool) -> None: ...


class Operator(Protocol):
    def prompt(self, text: str) -> None: ...

    def answer(self) -> str | None:
        """None until there is one. It never waits, because the leases must be renewed meanwhile."""
