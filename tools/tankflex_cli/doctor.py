from functools import partial
from typing import Annotated

import typer

from tankflex_cli.arguments import Folder
from tankflex_cli.hub_access import ask_hub
from tankflex_cli.output import JsonFlag, print_columns, print_json


def doctor(
    folder: Folder,
    test_webhooks: Annotated[bool, typer.Option("--test-webhooks", help="Post a test alarm to each webhook.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Look for the usual faults of a set-up. Exits with 1 if there is one."""
    from tankflex.service.doctor import examine
    from tankflex_bridge.doctor import examine_relays
    from tankflex_bridge.roster import is_bridge_folder

    findings = [] if is_bridge_folder(folder) else examine(folder, partial(ask_hub, folder), test_webhooks)
    findings += examine_relays(folder)
    if as_json:
        print_json({"findings": [finding._asdict() for finding in findings]})
    else:
        print_columns([(finding.level, finding.check, finding.text) for finding in findings])
    if any(finding.level == "fault" for finding in findings):
        raise typer.Exit(1)
