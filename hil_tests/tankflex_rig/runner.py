"""Runs scenarios on a bench. However a run ends, the bench is left without water and heat, and the log is whole."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

from tankflex.errors import UserError
from tankflex_rig import log
from tankflex_rig.bench import Bench, Watcher
from tankflex_rig.bench_file import BenchFile
from tankflex_rig.connection import check_ready, connect
from tankflex_rig.draws import read_draws
from tankflex_rig.drivers.manual import Terminal
from tankflex_rig.faults import ScenarioError, TripError
from tankflex_rig.parts import Operator
from tankflex_rig.scenarios import SCENARIOS

Show = Callable[[float, str], None]

_UNCONFIRMED = "The controller has not confirmed that water and heat are off. Its leases should end both: go and look."


async def run_scenarios(
    file: BenchFile, names: Sequence[str], folder: Path, show: Show = lambda *_: None, operator: Operator | None = None
) -> None:
    """Leaves a log in the folder. Cancelling this latches the bench, as does any error."""
    profile_l, notes = read_draws(file.draws)
    show(0, "Connecting to the bench")
    try:
        async with connect(file) as connection:
            await check_ready(file, connection)
            with contextlib.closing(log.Log(folder, connection.world.now_s)) as run_log:
                about = {"tankflex": version("tankflex"), "name": file.name, "world": connection.world.description}
                run_log.add(log.Start, **about, scenarios=names, bench=file.model_dump())
                bench = Bench(file, profile_l, connection, run_log, Terminal() if operator is None else operator)
                for note in notes:
                    bench.say(f"{file.draws.file}: {note}")
                try:
                    await _run_armed(bench, names, show)
                finally:
                    bench.device.listeners.clear()
    except TripError as trip:
        raise UserError(f"The run could not begin ({trip}). Check the controller's power and its cable.") from None


async def reset(file: BenchFile) -> str | None:
    """Clear the controller's latch, and return its cause."""
    async with connect(file) as connection:
        cause = connection.controller.state.latch
        if connection.controller.state.armed:
            raise UserError("A run holds the bench, and it is not latched.")
        try:
            await connection.controller.reset()
        except TripError as trip:
            raise UserError(f"The latch may still stand ({trip}). Check the controller's cable.") from None
        return cause


async def _run_armed(bench: Bench, names: Sequence[str], show: Show) -> None:
    cause = problem = None
    try:
        await bench.arm()
        hours = [SCENARIOS[name].hours(bench.file) for name in names]
        for index, name in enumerate(names):
            with bench.watching(_progress(bench, show, sum(hours[:index]), hours[index], sum(hours))):
                await _run_one(bench, name)
        await bench.controller.release()
    except BaseException as error:
        interrupted = isinstance(error, asyncio.CancelledError | KeyboardInterrupt)
        cause = error.cause if isinstance(error, TripError) else "interrupted" if interrupted else "error"
        detail = f" {error}" if cause == "error" and not isinstance(error, TripError) else ""
        problem = f"The run has stopped ({TripError(cause)}).{detail} {_UNCONFIRMED}"
        if await bench.controller.trip(cause):
            problem = f"The bench has latched ({TripError(cause)}).{detail}"
            bench.sample()  # it shows the cause, and that water and heat are off
        if not isinstance(error, TripError):
            raise
    finally:
        bench.scenario = "run"
        bench.check("interlock-trips", cause not in (None, "restart"))
        bench.check("controller-restarts", cause == "restart")
        bench.check("device-restarts", max(bench.device.boots - 1 - bench.asked_restarts, 0))
        bench.log.add(log.Finish, problem=problem)


async def _run_one(bench: Bench, name: str) -> None:
    bench.scenario, bench.doing, problem = name, "Starting", None
    bench.log.add(log.Begin, scenario=name)
    try:
        if not bench.device.report.closed:  # by a lease that an earlier hub has left
            await bench.device.hold(0)
        await SCENARIOS[name].run(bench)
    except ScenarioError as error:
        problem = str(error)
    bench.controller.cut = False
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
