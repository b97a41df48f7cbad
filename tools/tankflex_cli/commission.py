from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from tankflex_cli.arguments import Folder
from tankflex_cli.fleet_jobs import DeviceId, connected, open_site
from tankflex_cli.output import JsonFlag, print_json
from tankflex_cli.prompts import is_interactive

if TYPE_CHECKING:
    from tankflex.service.config.enrolment import Device
    from tankflex_provision.commissioning import SelfTest
    from tankflex_provision.remote import Remote


def calibrate(
    folder: Folder,
    device_id: DeviceId,
    meter_w: Annotated[
        float | None,
        typer.Option(min=300, max=15_000, help="What a meter shows while it heats. By default, asked for."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Test the relay, and calibrate the clamp against a meter or the nameplate."""
    import asyncio

    from tankflex_provision import upkeep

    site = open_site(folder)
    (device,) = site.devices([device_id])

    async def run(remote: "Remote") -> dict[str, object]:
        test, true_w = await _test(remote, device), meter_w or device.heater.power_w
        if meter_w is None and is_interactive():
            question = "Watts on your meter now, or Enter for the nameplate"
            true_w = await asyncio.to_thread(typer.prompt, question, default=float(true_w), err=True)
        mains_v = (await remote.status(device))["settings"]["mains_v"]
        numbers = test.calibration(true_w, mains_v, device.nominal_a_per_v)
        _say(
            f"Saving {numbers['ct_a_per_v']} A/V (nominally {device.nominal_a_per_v:.1f}), idle {numbers['idle_a']} A."
        )
        await upkeep.change_and_keep(remote, device, numbers)
        return asdict(test) | numbers | {"power_w": (await remote.report(device)).power_w}

    result = connected(site, run)
    if as_json:
        print_json(result)
    else:
        print(f"{device_id} is calibrated, and now reads {result['power_w']} W.")


def self_test(folder: Folder, device_id: DeviceId, as_json: JsonFlag = False) -> None:
    """Open the relay for a few seconds, to see that the current stops and comes back."""
    site = open_site(folder)
    (device,) = site.devices([device_id])
    test = connected(site, lambda remote: _test(remote, device))
    if as_json:
        print_json(asdict(test))
    else:
        print(f"{device_id} has passed.")


async def _test(remote: "Remote", device: "Device") -> "SelfTest":
    from tankflex_provision import commissioning

    _say("Measuring.")
    await commissioning.await_heating(remote, device, _say)
    _say("The heater is running. Opening the relay for a few seconds: listen for the contactor.")
    test = await commissioning.self_test(remote, device)
    _say(f"The current stopped and came back: {test.on_mv:.1f}, {test.open_mv:.1f} and {test.again_mv:.1f} mV.")
    return test


def _say(text: str) -> None:
    typer.echo(text, err=True)
