"""What the subcommands that work on a hub's folder share."""

from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The hub's folder.")]
Group = Annotated[str | None, typer.Option(metavar="NAME", help="A group, such as a feeder or a building.")]


def subcommands(help_text: str) -> typer.Typer:
    return typer.Typer(help=help_text, no_args_is_help=True, rich_markup_mode=None)
