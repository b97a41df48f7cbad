"""Trips the interlocks that can be tripped without touching the bench, and watches the meters for the result."""

import math
from dataclasses import dataclass

from tankflex_protocol.messages import MAX_COUNT
from tankflex_rig.bench import Bench
from tankflex_rig.drivers.controller import LEASE_S
from tankflex_rig.faults import TripError
from tankflex_rig.scenarios.tank import call_for_heat

CAP_L = 1
_WATCH_S = LEASE_S + 15
_LOOK_EVERY_S = 0.5


@dataclass
class _Aftermath:
    """Since the outputs were asked for: when each meter last counted, and the litres."""

    water_s: float = 0
    heat_s: float = 0
    litres: float = 0


async def interlocks(bench: Bench) -> None:
    """Fall silent during a draw, pass a small volume cap, and set a low temperature limit."""
    await call_for_heat(bench, lasting_s=300)
    bench.say("Falling silent with the valve open and the heater on")
    after = await _provoke(bench, "dead-host", renew=False)
    water_stops = [bench.check("dead-host-water", after.water_s)]
    heat_stops = [bench.check("dead-host-heat", after.heat_s)]

    bench.say(f"Drawing past a cap of {CAP_L} L")
    after = await _provoke(bench, "volume-cap", cap_pulses=round(CAP_L * bench.file.flow_meter.pulses_per_l))
    water_stops.append(bench.check("volume-cap-overrun", after.litres - CAP_L))

    bench.say("Asking for heat with a limit under the tank's temperature")
    hottest_c = max(filter(None, bench.controller.state.temperatures_c))
    after = await _provoke(bench, "over-temperature", max_c=max(int(hottest_c) - 2, 0))
    heat_stops.append(bench.check("over-temperature-heat", after.heat_s))
    if not all(water_stops + heat_stops):
        raise TripError("live-heater" if bench.heating else "failed-interlock")


async def _provoke(bench: Bench, cause: str, renew: bool = True, **limits: int) -> _Aftermath:
    """Nothing counts as measured if the bench did not latch. Only the latch that was asked for is cleared."""
    controller, after = bench.controller, _Aftermath()
    await controller.release()
    await bench.arm(**limits)
    controller.supply, controller.until_pulses = True, MAX_COUNT
    start_s, start_l, first = bench.now_s, bench.litres, True
    while bench.now_s < start_s + _WATCH_S:
        litres = bench.litres
        try:
            await (controller.hold() if first or (renew and after.litres < 3 * CAP_L) else controller.look())
        except TripError as trip:
            if trip.cause != cause:
                raise
        first = False
        await bench.sample()
        after.litres = bench.litres - start_l
        after.water_s = bench.now_s - start_s if bench.litres > litres else after.water_s
        after.heat_s = max(bench.live_meter.heated_s - start_s, 0)
        await bench.world.pass_time(_LOOK_EVERY_S)
    latch = controller.state.latch
    if latch not in (None, cause):
        raise TripError(latch or "")
    await (controller.reset() if latch else controller.release())
    await bench.arm()
    return after if latch else _Aftermath(math.nan, math.nan, math.nan)
