"""Runs scenarios on a bench. However a run ends, the bench is left without water and heat, and the log is whole."""

import asyncio
import contextlib
import getpass
from collections.abc import Awaitable, Callable, Sequence
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tankflex.errors import UserError
from tankflex_protocol import requests
from tankflex_rig import log, wiring
from tankflex_rig.alerts import Alerter
from tankflex_rig.bench import Bench, Watcher
from tankflex_rig.bench_file import BenchFile
from tankflex_rig.connection import Connection, check_ready, connect
from tankflex_rig.draws import read_draws
from tankflex_rig.drivers.manual import Terminal
from tankflex_rig.faults import ScenarioError, TripError
from tankflex_rig.parts import Operator
from tankflex_rig.scenarios import SCENARIOS, Scenario
from tankflex_rig.watch import FaultWatch

Show = Callable[[float, str], None]

_WIRING_H = 0.05
_RECORDED_SETTINGS = ("ct_a_per_v", "idle_a", "mains_v", "max_operations", "min_closed_s")
_UNCONFIRMED = "The controller has not confirmed that water and heat are off. Its leases should end both: go and look."


async def run_scenarios(
    file: BenchFile,
    names: Sequence[str],
    folder: Path,
    show: Show = lambda *_: None,
    operator: Operator | None = None,
    operator_name: str | None = None,
) -> None:
    """Leaves a log in the folder. Cancelling this latches the bench, as does any error."""
    profile_l, notes = read_draws(file.draws)
    alerter = alerter_for(file, folder)
    show(0, "Connecting to the bench")
    try:
        async with connect(file) as connection:
            await check_ready(file, connection)
            device = await _identify(connection)
            with contextlib.closing(log.Log(folder, connection.world.now_s)) as run_log:
                run_log.add(
                    log.Start,
                    tankflex=version("tankflex"),
                    name=file.name,
                    world=connection.world.description,
                    scenarios=names,
                    bench=file.model_dump(),
                    date=datetime.now().astimezone().isoformat(timespec="seconds"),
                    operator=operator_name or _login_name(),
                    bench_file=file.source,
                    device=device,
                )
                bench = Bench(file, profile_l, connection, run_log, Terminal() if operator is None else operator)
                for note in notes:
                    bench.say(f"{file.draws.file}: {note}")
                try:
                    async with alerter.guarding() if alerter else contextlib.nullcontext():
                        await _run_armed(bench, names, show, device, alerter)
                finally:
                    bench.device.listeners.clear()
    except TripError as trip:
        raise UserError(f"The run could not begin ({trip}). Check the controller's power and its cable.") from None


def alerter_for(file: BenchFile, folder: Path | None = None) -> Alerter | None:
    webhook, place = file.alerts.webhook, str(folder.absolute()) if folder else None
    return Alerter(webhook, file.alerts.secret, file.name, place) if webhook else None


async def reset(file: BenchFile) -> str | None:
    """Clear the controller's latch, and return its cause."""
    async with connect(file, with_meter=False) as connection:
        cause = connection.controller.state.latch
        if connection.controller.state.armed:
            raise UserError("A run holds the bench, and it is not latched.")
        try:
            await connection.controller.reset()
        except TripError as trip:
            raise UserError(f"The latch may still stand ({trip}). Check the controller's cable.") from None
        return cause


async def _identify(connection: Connection) -> dict[str, Any]:
    """What the device says of itself. A firmware of the first release gives no serial number or hash."""
    status = await connection.device.ask(requests.STATUS, connection.world.pass_time)
    identity = await connection.device.ask(requests.IDENTITY, connection.world.pass_time)
    await connection.controller.look()
    settings = status["settings"] if isinstance(status.get("settings"), dict) else {}
    return {
        "firmware": status.get("firmware"),
        **{name: identity.get(name) for name in ("serial_number", "firmware_sha256")},
        **{name: settings.get(name) for name in _RECORDED_SETTINGS},
    }


def _login_name() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return None


async def _run_armed(
    bench: Bench, names: Sequence[str], show: Show, device: dict[str, Any], alerter: Alerter | None
) -> None:
    cause = problem = None
    watch, wiring_check = FaultWatch(bench), Scenario(wiring.check_wiring, lambda _: _WIRING_H)
    steps = [(log.WIRING_BEFORE, wiring_check), *((name, SCENARIOS[name]) for name in names)]
    steps.append((log.WIRING_AFTER, wiring_check))
    try:
        await bench.arm()
        hours = [scenario.hours(bench.file) for _, scenario in steps]
        for index, (name, scenario) in enumerate(steps):
            progress = _progress(bench, show, sum(hours[:index]), hours[index], sum(hours))
            with bench.watching(watch.look), bench.watching(progress):
                await _run_one(bench, name, scenario.run)
        await bench.controller.release()
    except BaseException as error:
        interrupted = isinstance(error, asyncio.CancelledError | KeyboardInterrupt)
        cause = error.cause if isinstance(error, TripError) else "interrupted" if interrupted else "error"
        detail = error.detail if isinstance(error, TripError) else "" if interrupted else str(error)
        problem = " ".join(filter(None, (f"The run has stopped ({TripError(cause)}).", detail, _UNCONFIRMED)))
        if await bench.controller.trip(cause):
            problem = f"The bench has latched ({TripError(cause)}). {detail}".strip()
            bench.log_sample()  # it shows the cause, and that water and heat are off
        if not isinstance(error, TripError):
            raise
    finally:
        # First, because a full disk must not cost the alert.
        if alerter and cause and problem and (unsent := await alerter.post(cause, problem, cause != "interrupted")):
            problem += f" Nobody was alerted: {unsent}"
        bench.scenario = "run"
        bench.check("device-caps", _lax_caps(bench.file, device))
        watch.judge()
        bench.check("interlock-trips", cause not in (None, "restart"))
        bench.check("controller-restarts", cause == "restart")
        bench.check("device-restarts", max(bench.device.boots - 1 - bench.asked_restarts, 0))
        bench.log.add(log.Finish, problem=problem)


def _lax_caps(file: BenchFile, device: dict[str, Any]) -> int | None:
    max_operations, min_closed_s = device["max_operations"], device["min_closed_s"]
    if not (isinstance(max_operations, int) and isinstance(min_closed_s, int)):
        return None
    return (max_operations > file.device.max_operations) + (min_closed_s < file.device.min_closed_s)


async def _run_one(bench: Bench, name: str, run: Callable[[Bench], Awaitable[None]]) -> None:
    bench.scenario, bench.doing, problem = name, "Starting", None
    bench.log.add(log.Begin, scenario=name)
    try:
        if not bench.device.report.closed:  # by a lease that an earlier hub has left
            await bench.device.hold(0)
        await run(bench)
    except ScenarioError as error:
        problem = str(error)
    if bench.controller.cut:
        await bench.power_device(True)
    await bench.supply.switch(False)
    await bench.wait(5)  # so that the next scenario does not begin by seeing this one's heating
    bench.log.add(log.End, scenario=name, problem=problem)


def _progress(bench: Bench, show: Show, done_h: float, this_h: float, all_h: float) -> Watcher:
    start_s = bench.now_s

    async def watch() -> None:
        minutes = int(bench.now_s - start_s) // 60
        share = (done_h + min(minutes / 60, 0.99 * this_h)) / all_h
        state = f"{bench.mean_c:.1f} °C, {bench.litres:.0f} L, heater {'on' if bench.heating else 'off'}"
        show(share, f"{bench.scenario} {minutes // 60}:{minutes % 60:02d}  {state}.  {bench.doing}")

    return watch
