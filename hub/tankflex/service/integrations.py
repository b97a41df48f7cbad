"""Starts the integrations that the settings ask for."""

import warnings
from collections.abc import Awaitable, Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from tankflex.errors import UserError
from tankflex.service.config.settings import Settings
from tankflex.service.console import Console
from tankflex.service.home_assistant.bridge import Bridge, tls_context

Job = Callable[[], Awaitable[None]]


def jobs(console: Console) -> dict[str, Job]:
    """Tasks that run as long as the hub does, by name. A UserError here stops the hub from starting.

    A task that raises is started again after a while, with an alarm of its name in between.
    """
    found: dict[str, Job] = {}
    if console.settings.home_assistant:
        found["home-assistant"] = Bridge(console, console.settings.home_assistant).run
    if console.settings.openadr:
        _load_openleadr()
        from tankflex.service.openadr.ven import Ven

        found["openadr"] = Ven(console, console.settings.openadr).run
    return found


def check(folder: Path, settings: Settings) -> None:
    """Raise what would stop the hub from starting. Nothing is connected to."""
    if settings.home_assistant:
        tls_context(folder, settings.home_assistant)
    if settings.openadr:
        _load_openleadr()
        from tankflex.service.openadr.wire import Wire

        Wire(folder, settings.openadr)


def _load_openleadr() -> None:
    if find_spec("openleadr") is None:
        raise UserError("[openadr] in the settings needs an extra. Install it: pip install 'tankflex[openadr]'")
    with warnings.catch_warnings(action="ignore"):  # its XML signer warns of key types that we never use
        import_module("openleadr.messaging")
