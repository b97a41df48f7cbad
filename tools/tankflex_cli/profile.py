from pathlib import Path
from typing import Annotated

import typer

from tankflex_cli import file_options as options
from tankflex_cli.browser import open_page
from tankflex_cli.output import JsonFlag, print_json

app = typer.Typer(no_args_is_help=True, help="Look at a file of hot-water draws.")


@app.command()
def show(
    file: Annotated[Path, typer.Argument(help="CREST, DHWcalc, Building America, a list of draws, or time and flow.")],
    unit: options.Unit = None,
    step: options.Step = None,
    column: options.Column = None,
    rows: options.Rows = None,
    times: options.Times = None,
    sheet: options.Sheet = None,
    timezone: options.Timezone = None,
    dates: options.Dates = None,
    decimal: options.Decimal = None,
    peak_flows: Annotated[
        str | None,
        typer.Option(metavar="GPM,...", help="Building America's peak flows for showers, sinks, CW, DW and baths."),
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the hot litres as plain CSV, which needs no options.")
    ] = None,
    page: options.Page = Path("tankflex-profile.html"),
    headless: options.Headless = False,
    as_json: JsonFlag = False,
) -> None:
    """Say what a file of draws holds and in which units, and plot it."""
    from tankflex.errors import UserError
    from tankflex_sim.profiles import read_profile
    from tankflex_sim.profiles.summary import describe, figures, save_csv, write_profile_page

    hints = options.hints_from(timezone, dates, decimal, unit, column, step, sheet, rows, times)
    page, save = options.check_output("--page", page, file), save and options.check_output("--save", save, file)
    try:
        peak_flows_gpm = [float(flow) for flow in peak_flows.split(",")] if peak_flows else []
    except ValueError:
        raise UserError(f"--peak-flows is {peak_flows!r}. Give five numbers, such as 4.3,3.3,5.1,2.6,9.8.") from None
    options.announce_reading(file)
    profile = read_profile(file, hints, peak_flows_gpm)
    write_profile_page(page, file.name, profile)
    if save:
        save_csv(save, profile)
    if as_json:
        print_json({**figures(profile), "page": str(page)})
        return
    options.print_lines([*describe(profile), "", f"The plots are in {page}"])
    if not headless:
        open_page(page)
