"""The wiring check: moves each output alone, and sees that its own meter follows.

It runs before the scenarios, and again after them, which finds what has broken meanwhile and was never used.
"""

from tankflex_protocol.messages import WHY_CAP
from tankflex_rig.bench import Bench
from tankflex_rig.faults import ScenarioError, TripError
from tankflex_rig.scenarios.tank import NOTICE_S, call_for_heat

POUR_L = 1
REST_S = 15
_MOST_DRIP_L = 0.03  # in that rest; heated water expands by less
_MOST_DRIP_PULSES = 1.5
_LEASE_S = 60
_BOOT_WITHIN_S = 135


async def check_wiring(bench: Bench) -> None:
    """Raises TripError at the first output that fails, since no later result could be trusted."""
    try:
        await _check_rest(bench)
        if "valve" not in bench.file.manual_parts:
            await _check_valve(bench)
        await _check_heat(bench)
        if "device_supply" not in bench.file.manual_parts:
            await _check_device_supply(bench)
    except ScenarioError as error:
        bench.check("wiring", 1)
        raise TripError("wiring", str(error)) from None
    bench.check("wiring", 0)


async def _check_rest(bench: Bench) -> None:
    bench.say("Everything is off, so no meter may move")
    before_l = bench.litres
    await bench.until(lambda: False, REST_S, every_s=3)
    if bench.litres - before_l > max(_MOST_DRIP_L, _MOST_DRIP_PULSES / bench.file.flow_meter.pulses_per_l):
        raise ScenarioError("Water flows with the valve shut. Look for a leak, and check valve_open_level.")
    if bench.device.report.power_w:
        raise ScenarioError("The device reads power with the supply off. Check that its clamp is on the heater's wire.")


async def _check_valve(bench: Bench) -> None:
    """If no water comes, the controller latches."""
    bench.say("The valve must move the flow meter")
    if await bench.pour(POUR_L) < POUR_L / 2:
        raise ScenarioError("The valve gave too little water. Check the stopcock and the flow meter.")


async def _check_heat(bench: Bench) -> None:
    device = bench.device
    if device.report.why == WHY_CAP:
        bench.say("Waiting for the device's relay to have rested")
        await bench.until(lambda: device.report.why != WHY_CAP, bench.file.device.min_closed_s + NOTICE_S)
    bench.say("The supply must move the energy meter and the device's clamp")
    await call_for_heat(bench, lasting_s=2 * _LEASE_S)
    if not await _soon_heats(bench, True):
        raise ScenarioError("The energy meter sees the heater, and the device does not. Check that its clamp is shut.")
    if device.report.why == WHY_CAP:
        bench.figure("Relays left unproved, because the device may not open any more today", 1, "")
    else:
        await _check_relay(bench)
    await bench.supply.switch(False)
    if not await _soon_heats(bench, False):
        raise ScenarioError("The device still reads power with the supply off. Check its clamp.")


async def _check_relay(bench: Bench) -> None:
    device = bench.device
    bench.say("The device's relay must stop the heater, and start it again")
    await device.hold(_LEASE_S)
    if await bench.until(lambda: not device.report.closed, NOTICE_S, every_s=1) is None:
        raise ScenarioError(f"The device does not open its relay. Its reason is `{device.report.why}`.")
    if not await _soon_heats(bench, False):
        raise ScenarioError("The heater runs on with the device's relay open. The relay is welded or bypassed.")
    await device.hold(0)
    if not await _soon_heats(bench, True):
        raise ScenarioError("The heater does not return when the device's relay closes. The relay sticks open.")


async def _soon_heats(bench: Bench, heating: bool) -> bool:
    """Whether the meter and the clamp both come to say so."""
    device = bench.device
    return await bench.until(lambda: bench.heating == bool(device.report.power_w) == heating, NOTICE_S, 1) is not None


async def _check_device_supply(bench: Bench) -> None:
    bench.say("Cutting the device's supply must restart it")
    boots = bench.device.boots
    await bench.power_device(False)
    await bench.wait(5)  # for its capacitors
    await bench.power_device(True)
    if await bench.until(lambda: bench.device.boots > boots, _BOOT_WITHIN_S) is None:
        raise ScenarioError("The device did not start anew after its supply was cut. Check that relay, and its light.")
