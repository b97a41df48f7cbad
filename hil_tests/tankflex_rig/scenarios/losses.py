"""Safety rules 1 and 2: whatever is taken from a held heater, it heats again. The reference meter is the judge."""

from tankflex_protocol.messages import MAX_LEASE_S
from tankflex_rig.bench import Bench
from tankflex_rig.checks import RULES
from tankflex_rig.faults import ScenarioError
from tankflex_rig.hub_folder import zone_at
from tankflex_rig.scenarios.tank import call_for_heat

QUIET_HOUR = 1  # the hub expects no shower then, so comfort does not stop it from holding
_CALL_S = 1200
_PATIENCE = 1.5  # times a check's limit, so that a near miss has a value


async def hub_loss(bench: Bench) -> None:
    """Stop the hub while it holds the heater, and start it again."""
    zone = await _prepare(bench)
    async with bench.hub(zone):
        await _hold(bench)
    bench.say("The hub is gone")
    await _time(bench, "heats-without-hub", heating=True)
    bench.say("The hub is back")
    async with bench.hub(zone):
        await _time(bench, "held-again", heating=False)


async def network_loss(bench: Bench) -> None:
    """Cut the device off from the broker while it is held, and let it back."""
    async with bench.hub(await _prepare(bench)):
        await _hold(bench)
        bench.say("The network is gone")
        bench.network.cut(True)
        try:
            await _time(bench, "heats-without-network", heating=True)
        finally:
            bench.network.cut(False)
        bench.say("The network is back")
        reports = bench.device.reports
        back_s = await bench.until(lambda: bench.device.reports > reports, _within_s(bench, "reports-after-network"), 1)
        bench.check("reports-after-network", back_s)


async def power_loss(bench: Bench) -> None:
    """Cut the device's own power while it is held, and give it back."""
    async with bench.hub(await _prepare(bench)):
        await _hold(bench)
        bench.say("The device's power is gone")
        await bench.power_device(False)
        boots = bench.device.boots
        await _time(bench, "heats-without-power", heating=True, every_s=0.25)
        await bench.wait(30)
        bench.say("The device's power is back")
        await bench.power_device(True)
        unheated_s, start_s = 0, bench.now_s
        back_s = None
        while bench.now_s < start_s + (_within_s(bench, "reports-after-power") if back_s is None else 60):
            await bench.tick(1)
            unheated_s += not bench.heating and bench.now_s <= start_s + 60
            if back_s is None and bench.device.boots > boots:
                back_s = bench.device.heard_s - start_s
        bench.check("reports-after-power", back_s)
        bench.check("unheated-at-boot", unheated_s)


async def _prepare(bench: Bench) -> str:
    await call_for_heat(bench, lasting_s=_CALL_S)
    return zone_at(bench.now_s, QUIET_HOUR)


async def _hold(bench: Bench) -> None:
    bench.say("Waiting for the hub to hold the heater")
    if await _time(bench, "held", heating=False) is None:
        why = bench.device.report.why
        raise ScenarioError("The heater was never held." + (f" The device's reason is `{why}`." if why else ""))
    await bench.wait(MAX_LEASE_S / 30)


async def _time(bench: Bench, name: str, heating: bool, every_s: float = 0) -> float | None:
    """A heater that stops counts as held only if the device says so afresh: it might have cut out."""
    device, reports = bench.device, bench.device.reports

    def reached() -> bool:
        return bench.heating if heating else not (bench.heating or device.report.closed or device.reports == reports)

    taken_s = await bench.until(reached, _within_s(bench, name), every_s)
    bench.check(name, taken_s)
    return taken_s


def _within_s(bench: Bench, name: str) -> float:
    return _PATIENCE * bench.file.limits.get(name, RULES[name].limit)
