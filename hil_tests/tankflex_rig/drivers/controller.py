"""The host's side of the bench's controller: the outputs that it wants, held on leases."""

import asyncio
import contextlib
import secrets
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from pydantic import BaseModel, ValidationError

from tankflex.errors import UserError
from tankflex_protocol import messages, requests
from tankflex_provision.remote import printable
from tankflex_rig.drivers.lines import Line
from tankflex_rig.faults import TripError

LEASE_S = 25  # outlasts the longest sample, and a host that stalls for 15 s
VALVE_LEASE_S = 3  # a lapse costs nothing: the next renewal carries the draw on
ANSWER_WITHIN_S = LEASE_S
ASK_AGAIN_AFTER_S = 0.5
TRIP_WITHIN_S = 5


class State(BaseModel):
    boot: str
    uptime_ms: int
    n: int
    armed: bool
    latch: str | None
    valve: bool
    supply: bool
    cut: bool
    temperatures_c: list[float | None]
    pulses: int
    meter_pulses: int
    fitted: list[str]


@dataclass(frozen=True)
class Interlocks:
    """In the controller's own units."""

    max_c: int
    dry_ms: int
    cap_pulses: int
    leak_pulses: int


class BenchController:
    """Set `supply`, `cut` and `until_pulses`, and then call `hold`, again and again."""

    state: State

    def __init__(self, line: Line, now_s: Callable[[], float]) -> None:
        self.supply = self.cut = False
        self.until_pulses = 0  # the valve is open until the flow meter's count reaches this
        self._line = line
        self._now_s = now_s
        self._boot: str | None = None
        self._n = 0
        self._heard_s = 0.0
        self._waiting: dict[str, asyncio.Future[dict[str, Any]]] = {}
        line.on_reply = self._take

    async def greet(self, within_s: float) -> None:
        """The board may be starting, as many do when their port is opened."""
        try:
            await self._ask({}, within_s)
        except TripError:
            raise UserError(
                f"The bench's controller gave no answer in {within_s:.0f} s. Check its power, its cable, and that it "
                "was flashed with a profile that has supply_pin."
            ) from None
        self._boot, self._n = self.state.boot, self.state.n

    async def look(self) -> None:
        """Take a reading, and renew nothing."""
        await self._ask({})

    async def arm(self, interlocks: Interlocks) -> None:
        self.supply, self.cut, self.until_pulses = False, False, 0
        await self._order("arm", **asdict(interlocks))

    async def hold(self) -> None:
        # Leases end on the board's own clock, so a late message cannot lengthen one.
        uptime_ms = self.state.uptime_ms + round(1000 * (self._now_s() - self._heard_s))
        await self._order(
            "hold",
            until_ms=uptime_ms + 1000 * LEASE_S,
            valve_ms=uptime_ms + 1000 * VALVE_LEASE_S if self.until_pulses else 0,
            until_pulses=self.until_pulses,
            supply=self.supply,
            cut=self.cut,
        )
        if not self.state.armed:
            raise TripError(self.state.latch or "error")

    async def release(self) -> None:
        await self._order("release")

    async def reset(self) -> None:
        await self._order("reset")

    async def trip(self, cause: str) -> bool:
        """Returns whether the board says that it has latched. If it does not hear this, its lease does the same."""
        with contextlib.suppress(TripError, UserError):
            await self._ask({"do": "trip", "cause": cause}, TRIP_WITHIN_S)
        return self.state.latch is not None

    async def _order(self, action: str, **fields: object) -> None:
        self._n += 1
        await self._ask({"do": action, "n": self._n, **fields})

    async def _ask(self, fields: dict[str, object], within_s: float = 0) -> None:
        request_id, loop = secrets.token_hex(4), asyncio.get_running_loop()
        answer = loop.create_future()
        self._waiting = {request_id: answer}
        deadline_s = loop.time() + (within_s or ANSWER_WITHIN_S)
        while not answer.done():
            if loop.time() > deadline_s:
                raise TripError("silent")
            await self._line.send(requests.encode_request(request_id, requests.BENCH, self._boot, fields))
            await asyncio.wait([answer], timeout=ASK_AGAIN_AFTER_S)
        if error := answer.result().get("error"):
            raise UserError(f"The bench's controller refuses: {printable(error)}.")
        try:
            self.state = State.model_validate(answer.result())
        except ValidationError:
            raise UserError("The bench's controller gives an answer that makes no sense. Flash it again.") from None
        self._heard_s = self._now_s()
        if self._boot not in (None, self.state.boot):
            raise TripError("restart")

    def _take(self, payload: bytes) -> None:
        with contextlib.suppress(messages.MessageError):
            reply = messages.decode(payload)
            if answer := self._waiting.pop(str(reply.get("id")), None):
                answer.set_result(reply)
