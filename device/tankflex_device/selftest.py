"""For commissioning: the clamp's raw readings with the relay closed, open, and closed again. The hub judges them."""

from tankflex_protocol.payloads import WHY_TEST
from tankflex_protocol.requests import RefusalError

from .clock import Clock
from .monitor import STUCK_READINGS
from .switch import Switch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from .answers import Job

READINGS = 3
OPEN_MS = (STUCK_READINGS + 2 * READINGS) * 1000  # long enough for a welded relay to raise its alarm


def measure(switch: Switch, clock: Clock) -> "Job":
    rms_mv = yield from _rms_mv(switch)
    meter = switch.meter
    return {"rms_mv": rms_mv, "bias_mv": meter.bias_mv, "heating": meter.heating, "why": switch.why()}


def run(switch: Switch, clock: Clock) -> "Job":
    on_mv = yield from _rms_mv(switch)
    if not (switch.closed and switch.meter.heating):
        raise RefusalError("the heater is not running")
    switch.lease(clock.now_ms() + OPEN_MS, WHY_TEST)
    if switch.closed:
        raise RefusalError(f"a safety rule keeps the relay closed ({switch.why()})")
    open_mv = yield from _rms_mv(switch)
    if switch.closed:
        raise RefusalError("the relay was closed during the test")
    while switch.meter.heating and switch.why() == WHY_TEST:
        yield
    switch.close()
    return {"on_mv": on_mv, "open_mv": open_mv, "again_mv": (yield from _rms_mv(switch))}


def _rms_mv(switch: Switch) -> "Generator[None, None, float]":
    """The median of the next readings."""
    meter, found_mv = switch.meter, []
    for _ in range(READINGS):
        readings = meter.readings
        while meter.readings == readings:
            yield
        found_mv.append(meter.rms_mv)
    return sorted(found_mv)[READINGS // 2]
