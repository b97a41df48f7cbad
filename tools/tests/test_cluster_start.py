import asyncio
import socket
from pathlib import Path

import pytest

from tankflex.errors import UserError
from tankflex.service.transport.broker import free_port
from tankflex_sim.cluster.local import local_cluster

HANDED_OUT = Path("/proc/sys/net/ipv4/ip_local_port_range")


@pytest.mark.skipif(not HANDED_OUT.exists(), reason="needs Linux")
def test_a_port_that_is_kept_for_later_is_none_that_the_system_hands_out():
    lowest = int(HANDED_OUT.read_text().split()[0])
    if lowest < 32_768:
        pytest.skip("this machine's range has been widened")
    assert max(free_port() for _ in range(200)) < lowest


def test_a_node_that_cannot_start_is_named_with_its_reason(system_program):
    system_program("postgresql", "initdb")
    with (
        local_cluster(workers=1) as cluster,
        socket.create_server(("127.0.0.1", cluster.mqtt_ports[2])),
        pytest.raises(UserError, match=r"nats-3 did not start: .*address already in use"),
    ):
        asyncio.run(cluster.start())
