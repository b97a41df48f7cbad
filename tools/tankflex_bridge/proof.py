"""Shows on the relay itself that a hold ends with no help, and that a renewal puts its end off."""

import asyncio

from tankflex.service.clock import Clock
from tankflex_bridge.driver import Driver, Reading, RelayError, talking

# One opening shows both. The renewal must outlast the first hold by more than a timer's error.
FIRST_HOLD_S = 3
RENEW_AFTER_S = 1
RENEWAL_S = 5
_ERROR_S = 1.5
_LOOK_EVERY_S = 0.25
_COMES_ON_WITHIN_S = 10


async def timer_fault(driver: Driver, clock: Clock, least_heating_w: float) -> str | None:
    """What is wrong with the relay's timer, if anything. The heater is on afterwards, unless this raises."""
    try:
        async with talking(within_s=60):
            return await _try_hold(driver, clock, least_heating_w)
    finally:
        await asyncio.shield(switch_on(driver, clock))


async def switch_on(driver: Driver, clock: Clock) -> None:
    await driver.close()
    async with talking(within_s=2 * _COMES_ON_WITHIN_S):
        await driver.connect()
        await driver.release()
        if not (await _await_state(driver, clock, True, clock.steady_s() + _COMES_ON_WITHIN_S)).on:
            raise RelayError("it does not switch on")


async def _try_hold(driver: Driver, clock: Clock, least_heating_w: float) -> str | None:
    started_s = clock.steady_s()
    await driver.hold(FIRST_HOLD_S)
    if (await _await_state(driver, clock, False, started_s + FIRST_HOLD_S)).on:
        raise RelayError("it does not switch off when asked to")
    await clock.sleep(max(0, started_s + RENEW_AFTER_S - clock.steady_s()))
    ends_s = clock.steady_s() + RENEWAL_S
    await driver.hold(RENEWAL_S)
    reading = await _await_state(driver, clock, True, ends_s - _ERROR_S)
    if reading.on:
        return "a renewal does not extend its hold"
    if clock.steady_s() - started_s > driver.meter_lag_s and (reading.power_w or 0) > least_heating_w:
        raise RelayError("the heater runs while the relay is off. Check the wiring, and the contactor's sense")
    if not (await _await_state(driver, clock, True, ends_s + 2 * _ERROR_S)).on:
        return "its hold does not end by itself"
    return None


async def _await_state(driver: Driver, clock: Clock, on: bool, until_s: float) -> Reading:
    """The first reading with this state, or else the last before this time."""
    while (reading := await driver.read()).on != on and clock.steady_s() < until_s:
        await clock.sleep(_LOOK_EVERY_S)
    return reading
