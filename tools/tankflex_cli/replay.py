from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tankflex_cli import file_options as options
from tankflex_cli.browser import open_page
from tankflex_cli.output import JsonFlag, print_json, print_table, progress


def replay(
    file: Annotated[Path, typer.Argument(help="A log of the heater's power or energy: a day or more, best two weeks.")],
    prices: Annotated[Path | None, typer.Option(metavar="FILE", help="Your tariff, or prices by date.")] = None,
    price_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="Such as ct/kWh or EUR/MWh.")] = None,
    price_column: Annotated[str | None, typer.Option(metavar="NAME", help="The column of prices to read.")] = None,
    volume: Annotated[str | None, typer.Option(metavar="SIZE", help="The tank's, such as 200L or 50gal.")] = None,
    setpoint: Annotated[str | None, typer.Option(metavar="TEMP", help="The thermostat's, such as 60C or 125F.")] = None,
    power: Annotated[
        str | None, typer.Option(metavar="RATING", help="The element's, if the log is too coarse.")
    ] = None,
    residents: Annotated[int | None, typer.Option(min=0, max=50, metavar="N", help="A first guess at habits.")] = None,
    extra_cold: Annotated[
        int, typer.Option(min=0, max=1000, metavar="PERCENT", help="How much more cold water the plan may risk.")
    ] = 10,
    days: Annotated[int, typer.Option(min=2, max=732, metavar="N", help="How many of the last days to replay.")] = 28,
    timezone: options.Timezone = None,
    unit: options.Unit = None,
    column: options.Column = None,
    step: options.Step = None,
    sheet: options.Sheet = None,
    dates: options.Dates = None,
    decimal: options.Decimal = None,
    page: options.Page = Path("tankflex-replay.html"),
    headless: options.Headless = False,
    as_json: JsonFlag = False,
) -> None:
    """Show the habits in your own heater's power log, and what control would save."""
    import re

    from tankflex.errors import UserError
    from tankflex.tables.power_log import read_power_log
    from tankflex.tables.tariffs import read_tariff
    from tankflex_sim.replay import report
    from tankflex_sim.replay.history import recent_history
    from tankflex_sim.replay.run import nameplate, run_replay

    hints = options.hints_from(timezone, dates, decimal, unit, column, step, sheet)
    page = options.check_output("--page", page, file, prices)
    volume_l = None if volume is None else options.amount("--volume", volume, "volume", "200L or 50gal")
    setpoint_c = None if setpoint is None else options.amount("--setpoint", setpoint, "temperature", "60C or 125F")
    element_w = None if power is None else options.amount("--power", power, "power", "3kW")
    with progress() as show:
        show(0, "Reading the log")
        try:
            price_hints = replace(hints, unit=price_unit, column=price_column, step_s=None, sheet=None)
            tariff = read_tariff(prices, price_hints) if prices else None
        except UserError as error:
            problem = re.sub(r", or give --(step|sheet)", "", str(error))
            raise UserError(re.sub(r"(?<!\S)--(unit|column)\b", r"--price-\1", problem)) from None
        history = recent_history(file, read_power_log(file, hints), element_w, days)
        heater, assumed = nameplate(history, volume_l, setpoint_c, residents)
        result = run_replay(history, heater, tariff, extra_cold / 100, show)
    result = replace(
        result, notes=assumed + [note.replace("--unit names", "--price-unit names") for note in result.notes]
    )
    report.write_replay_page(page, file.name, result)
    if as_json:
        print_json({**report.figures(result), "page": str(page)})
        return
    options.print_lines(["", report.lead(result), ""])
    print_table(report.table(result))
    options.print_lines(["", *report.describe(result), f"The plots are in {page}"])
    if not headless:
        open_page(page)
