"""Replaces the hub's authority while the hub runs, without stranding a device that is offline meanwhile."""

import asyncio

from tankflex.errors import UserError
from tankflex.service.config.enrolment import Device
from tankflex.service.transport.authority import Keys, new_keys, write_keys
from tankflex_provision.remote import Remote, await_login, try_login
from tankflex_provision.site import Site
from tankflex_provision.upkeep import LOGIN_WITHIN_S, trusts_current_authority


async def renew(site: Site) -> None:
    """Returns once the running broker shows the new certificate."""
    old = _keys(site)
    if not await try_login(site, None):
        raise UserError(f"The hub is not running, and nothing was changed. Start it: tankflex hub {site.folder}")
    await asyncio.to_thread(write_keys, site.folder, new_keys(old))
    if not await await_login(site, None, True, LOGIN_WITHIN_S):
        raise UserError("The broker has not taken the new certificate. Restart the hub, then sync the devices.")


async def confirm(remote: Remote, device: Device) -> str:
    status = await remote.status(device)
    if status["on_trial"] or not trusts_current_authority(remote.site, status):
        raise UserError(f"{device.id} still relies on an old authority. Run `tankflex device sync` first.")
    return "trusts the present authority"


def retire(site: Site) -> None:
    write_keys(site.folder, _keys(site).model_copy(update={"bridges": []}))


def _keys(site: Site) -> Keys:
    if not (site.settings.broker.embedded and site.settings.broker.uses_tls):
        raise UserError("The hub's authority serves only the embedded broker with TLS, which this hub does not use.")
    return site.access.keys()
