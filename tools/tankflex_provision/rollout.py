"""Sends an update to one device, then a tenth of them, then the rest, and stops at the first stage with a failure."""

import base64
import math
from collections.abc import Callable, Sequence

from tankflex.errors import UserError
from tankflex.service.config.enrolment import Device
from tankflex_device.board.loader import TRIAL_MS
from tankflex_protocol import requests
from tankflex_provision.remote import Remote
from tankflex_provision.signing import Update
from tankflex_provision.upkeep import Outcome, Show, for_each

CHUNK_BYTES = 1536  # 2 kB in base 64, which a fragmented heap can still hold
CHUNK_WITHIN_S = 90  # long enough for a device to lose its connection and come back
INSTALL_WITHIN_S = 120
VERDICT_WITHIN_S = TRIAL_MS / 1000 + 120
MAX_STALLS = 5
SECOND_STAGE_SHARE = 0.1
_TRANSFER_SHARE = 0.5  # of a device's part of the progress bar; the trial takes the rest


def stages(devices: Sequence[Device]) -> list[Sequence[Device]]:
    second_end = 1 + math.ceil(SECOND_STAGE_SHARE * len(devices))
    return [stage for stage in (devices[:1], devices[1:second_end], devices[second_end:]) if stage]


async def roll_out(remote: Remote, devices: Sequence[Device], update: Update, show: Show) -> list[Outcome]:
    """Devices that are offline or have the update already are left out, so that running this again carries on."""
    facts, due = update.facts(), set()
    shares: dict[str, float] = {}

    async def survey(device: Device) -> str:
        serial = (await remote.status(device))["serial"]
        if serial < facts.serial:
            due.add(device.id)
        return "has this update" if serial == facts.serial else "was flashed or updated after this was signed"

    async def install(device: Device) -> str:
        def show_share(share: float, text: str) -> None:
            shares[device.id] = share
            show(sum(shares.values()) / len(due), f"Stage {number} of {len(plan)}: {device.id} {text}")

        await transfer(remote, device, update, lambda share: show_share(_TRANSFER_SHARE * share, "is receiving"))
        await remote.ask(device, requests.INSTALL, INSTALL_WITHIN_S, once=True)
        status = await remote.after_restart(device, VERDICT_WITHIN_S, lambda: show_share(0.7, "is trying it"))
        if status["serial"] != facts.serial:
            raise UserError(f"{device.id} tried the update, and went back to the version that it had.")
        show_share(1, "has kept it")
        return f"runs {facts.firmware}"

    outcomes = {outcome.id: outcome for outcome in await for_each(devices, survey, lambda *_: None)}
    plan, halted = stages([device for device in devices if device.id in due]), False
    for number, stage in enumerate(plan, 1):  # noqa: B007  # install() shows it
        results = [Outcome(device.id, False, "Not tried, because an earlier stage failed.") for device in stage]
        if not halted:
            results = await for_each(stage, install, lambda *_: None)
            halted = not all(result.ok for result in results)
        outcomes |= {result.id: result for result in results}
    return list(outcomes.values())


async def transfer(remote: Remote, device: Device, update: Update, show: Callable[[float], None]) -> None:
    """The device says how much it has, so a transfer goes on from wherever an earlier one ended."""
    bundle, stalls = base64.b64decode(update.bundle), 0
    offer = {"manifest": update.manifest, "signature": update.signature}
    reply = await remote.ask(device, requests.OFFER, CHUNK_WITHIN_S, False, **offer)
    while (offset := reply.get("offset")) != len(bundle):
        if not isinstance(offset, int) or not 0 <= offset < len(bundle) or stalls > MAX_STALLS:
            raise UserError(f"{device.id} does not keep what it is sent. Its flash may be full or worn out.")
        show(offset / len(bundle))
        data = base64.b64encode(bundle[offset : offset + CHUNK_BYTES]).decode()
        reply = await remote.ask(device, requests.CHUNK, CHUNK_WITHIN_S, offset=offset, data=data)
        stalls += reply.get("offset") != min(offset + CHUNK_BYTES, len(bundle))
