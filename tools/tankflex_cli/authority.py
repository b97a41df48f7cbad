import typer

from tankflex_cli.arguments import Folder, subcommands
from tankflex_cli.fleet_jobs import conclude, on_each, open_site
from tankflex_cli.output import JsonFlag

app = subcommands("Replace the hub's certificate authority.")


@app.command()
def renew(folder: Folder, as_json: JsonFlag = False) -> None:
    """Make a new authority and certificate, and give them to the devices. Those that miss it still connect."""
    import asyncio

    from tankflex_provision import renewal, upkeep

    site = open_site(folder)
    asyncio.run(renewal.renew(site))
    conclude(on_each(site, site.devices(), upkeep.sync), as_json)


@app.command()
def retire(folder: Folder, as_json: JsonFlag = False) -> None:
    """Stop the old authorities vouching for the present one, if every device has it."""
    from tankflex_provision import renewal

    site = open_site(folder)
    outcomes = on_each(site, site.devices(), renewal.confirm)
    if all(outcome.ok for outcome in outcomes):
        renewal.retire(site)
        typer.echo("The old authorities are retired.", err=True)
    else:
        typer.echo("Nothing was retired.", err=True)
    conclude(outcomes, as_json)
