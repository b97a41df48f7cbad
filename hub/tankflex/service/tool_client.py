"""How the tools reach a hub's broker."""

import secrets
import socket

import aiomqtt

from tankflex.service.config.enrolment import Login
from tankflex.service.transport.access import Access


def tool_client(access: Access, within_s: float, login: Login | None = None) -> aiomqtt.Client:
    """By default with the hub's own login."""
    address = access.hub_address()
    return aiomqtt.Client(
        address.host,
        address.port,
        username=(login or address).username,
        password=(login or address).password,
        identifier=f"tankflex{secrets.token_hex(7)}",
        tls_context=access.tls_context(),
        timeout=within_s,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
