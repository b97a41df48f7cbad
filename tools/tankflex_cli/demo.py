import sys
from pathlib import Path
from typing import Annotated

import typer

from tankflex_cli.browser import open_in_browser
from tankflex_cli.file_options import Page, check_output, print_lines
from tankflex_cli.output import JsonFlag, print_json, print_table, progress

HEATERS = 2000  # with fewer, one morning's peak strays too far from the usual one


def demo(
    headless: Annotated[bool, typer.Option("--headless", help="Open no browser, and exit when done.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the tanks' start and the draws.")] = 0,
    draws: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Replay a file of draws, in any format that profile show reads.")
    ] = None,
    page: Page = Path("tankflex-demo.html"),
    as_json: JsonFlag = False,
) -> None:
    """Halve a simulated fleet's peak with the real hub, broker and firmware."""
    import asyncio
    import signal
    from contextlib import suppress

    from tankflex_sim.demo.results import measure, write_demo_page
    from tankflex_sim.demo.run import started_demo
    from tankflex_sim.demo.scenario import build_scenario

    page = check_output("--page", page, draws)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a script starts a background job with it ignored
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))

    async def run_and_report() -> None:
        async with started_demo(scenario, seed, with_page=not headless and not as_json) as demo:
            if demo.link:
                print(f"The hub's own page is live at {demo.link}", flush=True)
                open_in_browser(demo.link)
            with progress() as show:
                run = await demo.run(show)
            results = measure(scenario, run, seed)
            write_demo_page(page, scenario, run, results)
            if as_json:
                print_json({**vars(results), "page": str(page)})
                return
            print(f"\n{results.lead()}\n")
            print_table(results.table())
            print_lines(["", *results.notes, f"The plots are in {page}"])
            if demo.link and sys.stdout.isatty():
                print(
                    f"\nThe fleet goes on, more slowly, until Ctrl-C. Call an event or boost a heater at\n{demo.link}"
                )
                with suppress(asyncio.CancelledError):
                    await demo.go_on()

    with progress() as show:
        show(0, "Letting the hub learn from four earlier days")
        scenario = build_scenario(HEATERS, seed, draws)
    asyncio.run(run_and_report())
