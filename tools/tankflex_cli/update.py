from pathlib import Path
from typing import Annotated

import typer

from tankflex_cli.arguments import Folder, subcommands
from tankflex_cli.fleet_jobs import DeviceIds, conclude, connected, open_site
from tankflex_cli.output import JsonFlag, print_json, progress
from tankflex_cli.prompts import PASSPHRASE_VARIABLE, ask_secret

app = subcommands("Update devices' firmware over MQTT.")

UpdateFile = Annotated[Path, typer.Argument(metavar="FILE", help="The signed update.")]


@app.command()
def sign(
    file: UpdateFile,
    key: Annotated[Path, typer.Option(help="The private update key, which `tankflex init` made.")],
    as_json: JsonFlag = False,
) -> None:
    """Compile this release's firmware, and sign it. This needs no hub."""
    import time

    from tankflex_device import VERSION
    from tankflex_provision import build, signing

    private_key = signing.private_key(key, lambda: ask_secret(f"Passphrase of {key}", PASSPHRASE_VARIABLE))
    update = signing.sign(build.slot_files(), VERSION, int(time.time()), private_key)
    signing.write_update(file, update)
    if as_json:
        print_json(update.facts().model_dump())
    else:
        print(f"Wrote {file}: firmware {VERSION}, {update.facts().size:,} bytes. Send it with `tankflex update send`.")


@app.command()
def send(folder: Folder, file: UpdateFile, ids: DeviceIds = None, as_json: JsonFlag = False) -> None:
    """Roll an update out in stages, and stop if a device goes back on it."""
    from tankflex_provision import rollout, signing

    site = open_site(folder)
    update, devices = signing.read_update(file, signing.public_key(folder)), site.devices(ids or ())
    with progress() as show:
        outcomes = connected(site, lambda remote: rollout.roll_out(remote, devices, update, show))
    conclude(outcomes, as_json)
