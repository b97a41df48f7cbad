"""Starts the integrations that the settings ask for."""

import warnings
from collections.abc import Awaitable, Callable
from importlib.util import find_spec

from tankflex.errors import UserError
from tankflex.service.config.settings import OpenAdrSettings
from tankflex.service.console import Console
from tankflex.service.home_assistant.bridge import Bridge

Job = Callable[[], Awaitable[None]]


def jobs(console: Console) -> dict[str, Job]:
    """Tasks that run as long as the hub does, by name. A UserError here stops the hub from starting.

    A task that raises is started again after a while, with an alarm of its name in between.
    """
    found: dict[str, Job] = {}
    if console.settings.home_assistant:
        found["home-assistant"] = Bridge(console, console.settings.home_assistant).run
    if console.settings.openadr:
        found["openadr"] = _openadr(console, console.settings.openadr)
    return found


def _openadr(console: Console, settings: OpenAdrSettings) -> Job:
    if find_spec("openleadr") is None:
        raise UserError("[openadr] in the settings needs an extra. Install it: pip install 'tankflex[openadr]'")
    with warnings.catch_warnings(action="ignore"):  # its XML signer warns of key types that we never use
        from tankflex.service.openadr.ven import Ven
    return Ven(console, settings).run
