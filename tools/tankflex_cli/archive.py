"""Backup, restore and export."""

from pathlib import Path
from typing import Annotated

import typer

from tankflex_cli.arguments import Folder, Group
from tankflex_cli.hub_access import changing
from tankflex_cli.local_time import time_from
from tankflex_cli.output import JsonFlag, print_done, progress

Archive = Annotated[Path, typer.Argument(metavar="FILE", help="The backup, a zip archive.")]


def backup(folder: Folder, file: Archive, as_json: JsonFlag = False) -> None:
    """Save a hub's settings, keys and database in one file. The hub can keep running."""
    from tankflex.service.backup import back_up

    back_up(folder, file)
    text = f"Wrote {file}. It holds the hub's keys and shows when people are at home: keep it safe."
    print_done(text, as_json, file=str(file.absolute()), bytes=file.stat().st_size)


def restore(
    file: Archive,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")],
    as_json: JsonFlag = False,
) -> None:
    """Make a hub's folder from a backup."""
    from tankflex.service import backup

    backup.restore(file, folder)
    text = f"Restored {folder}. Stop the old hub if it still runs, and then run `tankflex hub {folder}`."
    print_done(text, as_json, folder=str(folder.absolute()))


def export(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The CSV file to make.")],
    heater: Annotated[str | None, typer.Option(metavar="ID", help="One heater alone.")] = None,
    group: Group = None,
    totals: Annotated[bool, typer.Option("--totals", help="Power and baseline of the fleet or the group.")] = False,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Such as 2027-01-01.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="By default, now.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the heaters' history as CSV."""
    from tankflex.errors import UserError
    from tankflex.service.config.private_files import open_private
    from tankflex.service.config.records import FOREVER_S
    from tankflex.service.views.exports import export_heaters, export_totals

    if totals and heater:
        raise typer.BadParameter("--totals is for the fleet or a group. Leave --heater out.")
    span_s = (
        time_from("--since", since, folder, past=True).timestamp() if since else 0,
        time_from("--until", until, folder, past=True).timestamp() if until else FOREVER_S,
    )
    with changing(folder) as changes, progress() as show:
        database = changes.database
        pieces = (
            [export_totals(database, group, *span_s)]
            if totals
            else export_heaters(database, heater, group, *span_s, show)
        )
        try:
            out = open_private(file, "x", newline="")
        except OSError as error:
            raise UserError(f"{file} cannot be made: {error.strerror}. Name a new file.") from None
        try:
            with out:
                out.writelines(pieces)
        except BaseException as error:
            file.unlink()  # half a history would pass for a whole one
            if isinstance(error, OSError):
                raise UserError(f"{file} cannot be written: {error.strerror}. Free some space.") from None
            raise
    print_done(f"Wrote {file}.", as_json, file=str(file.absolute()))
