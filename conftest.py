"""Fixtures that every part's tests share: real MQTT brokers and PostgreSQL on loopback."""

import glob
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from tankflex.service.config.settings import LOOPBACK
from tankflex.service.tether import tethered
from tankflex.service.transport.broker import EmbeddedBroker, free_port
from tankflex_sim.board import wasm
from tankflex_sim.cluster.servers import Postgres


def pytest_addoption(parser):
    """Here, because pytest reads its options before it has found hil_tests."""
    parser.addoption("--bench", metavar="FILE", default="virtual", help="The bench for the rig's scenarios.")
    parser.addoption("--exhaustive", action="store_true", help="Also run what takes too long for every change.")
    parser.addini("slow", "Files or tests, by the start of their ids, that get the mark slow.", type="linelist")


def pytest_configure(config):
    config.addinivalue_line("markers", "exhaustive: runs only with --exhaustive, or when it is named by its id")
    config.addinivalue_line("markers", "slow: runs in `make test-slow`, and not in `make test`")


def pytest_itemcollected(item):
    if item.nodeid.startswith(tuple(item.config.getini("slow"))):
        item.add_marker("slow")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    def is_left_out(item):
        return item.get_closest_marker("exhaustive") and not any(f"::{item.name}" in word for word in config.args)

    if not config.getoption("--exhaustive"):
        config.hook.pytest_deselected(items=list(filter(is_left_out, items)))
        items[:] = [item for item in items if not is_left_out(item)]


def find_system_program(package, *names):
    """A program's path, or a skip. CI installs every such package, so there a missing one is a failure."""
    more = ["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin", *sorted(glob.glob("/usr/lib/postgresql/*/bin"))]
    path = os.pathsep.join([os.environ.get("PATH", ""), *more])
    for name in names or [package]:
        if found := shutil.which(name, path=path):
            return found
    reason = f"needs the system package {package}"
    if os.environ.get("TANKFLEX_REQUIRE_SYSTEM_PACKAGES"):
        pytest.fail(reason)
    pytest.skip(reason)


class Mosquitto:
    def __init__(self, folder, host, port):
        self.host, self.port = host, port
        self._program = find_system_program("mosquitto")
        self._config = folder / "mosquitto.conf"
        # Run as root, Mosquitto would change user, which cuts its tether.
        self._config.write_text(
            f"listener {port} {host}\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest none\nuser root\n"
        )
        self._process = None

    def start(self):
        self._process = subprocess.Popen(tethered([self._program, "-c", str(self._config)]))
        deadline = time.monotonic() + 60
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection((self.host, self.port)).close()
                return
            except OSError:
                time.sleep(0.02)
        self.kill()
        raise RuntimeError("Mosquitto did not start")

    def kill(self):
        self._process.kill()
        self._process.wait()


@pytest.fixture(scope="session")
def postgres():
    """Running: .new_database(), .kill(), and .start() with all data kept."""
    find_system_program("postgresql", "initdb")
    with tempfile.TemporaryDirectory(prefix="tankflex-postgres-") as folder:
        server = Postgres(Path(folder))
        server.start()
        yield server
        server.kill()


@pytest.fixture(params=["sqlite", "postgresql"])
def store_url(request):
    """Each kind of database in turn, as `store.url` gives it."""
    return request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None


def _running(kind, folder):
    server = kind(folder, LOOPBACK, free_port())
    server.start()
    yield server
    server.kill()


@pytest.fixture(params=[EmbeddedBroker, Mosquitto], ids=["nats", "mosquitto"])
def broker(request, tmp_path_factory):
    """Each broker in turn, running: .host, .port, .kill(), and .start() on the same port with all state lost."""
    yield from _running(request.param, tmp_path_factory.mktemp("broker"))


@pytest.fixture
def nats(tmp_path_factory):
    """The embedded broker alone, for tests in which the kind of broker does not matter."""
    yield from _running(EmbeddedBroker, tmp_path_factory.mktemp("broker"))


@pytest.fixture
def system_program():
    return find_system_program


@pytest.fixture
def wasm_prefix():
    """Where MicroPython's 32-bit port is installed."""
    prefix = Path(__file__).parent / "build"
    if not wasm.is_installed(prefix):
        end = pytest.fail if os.environ.get("TANKFLEX_REQUIRE_SYSTEM_PACKAGES") else pytest.skip
        end("needs Node.js and MicroPython's WebAssembly port: make build/node_modules")
    return prefix
