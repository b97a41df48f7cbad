import shlex
from pathlib import Path
from typing import Annotated

import typer

from tankflex_cli.hub_access import changing
from tankflex_cli.output import JsonFlag, print_json


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The hub's folder. It is made if need be.")],
    mqtt_port: Annotated[int, typer.Option(min=1, max=65535, help="The port of the embedded broker.")] = 1883,
    http_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The port of the web page. By default 8080, or a free one.")
    ] = None,
    address: Annotated[
        str | None, typer.Option(help="This machine's address on the devices' network. Without it, none can connect.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a new hub's folder. It gets settings, keys, a database and an operator's token."""
    from tankflex.service.config.records import NewToken
    from tankflex.service.config.settings_file import create_settings
    from tankflex_provision.signing import PRIVATE_KEY_FILE, create_update_key
    from tankflex_provision.site import Site

    path = create_settings(folder, mqtt_port, address, http_port)
    Site(folder).access.keys()
    create_update_key(folder)
    with changing(folder) as changes:
        _, token = changes.create_token(NewToken(name="first operator", role="operator"))
    if as_json:
        print_json({"settings": str(path.absolute()), "token": token})
    else:
        name = shlex.quote(str(folder))
        print(
            f"Wrote {path}, and the hub's keys beside it. `tankflex backup` saves them all.\n"
            f"{folder / PRIVATE_KEY_FILE} signs firmware updates. The hub does not need it: move it somewhere safe.\n"
            f"This token signs in to the web page and the API as an operator. It is shown only now:\n\n  {token}\n\n"
            f"Next, run `tankflex hub {name}`, and add each heater with `tankflex flash {name}`."
        )
