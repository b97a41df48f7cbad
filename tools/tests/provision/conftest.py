"""A hub's folder with one flashed virtual board, and a hub that runs in the test's own loop."""

import asyncio
import contextlib
import shutil

import numpy as np
import pytest

from tankflex.service.clock import SystemClock
from tankflex.service.daemon import open_daemon
from tankflex_provision import image, remote, upkeep
from tankflex_provision.flashing import ImageChoice, check_order
from tankflex_provision.orders import Order
from tankflex_provision.site import Site
from tankflex_sim.board.interpreter import find_interpreter
from tankflex_sim.board.serial_board import SerialBoard
from tankflex_sim.board.virtual_flashing import flash_virtual, passing_hub

ORDER = Order("tank", "virtual", wifi_ssid="attic", wifi_password="wifi-secret", volume_l=180, power_w=3000)


@pytest.fixture(autouse=True)
def _stay_on_this_machine(monkeypatch, tmp_path):
    """No test can reach the real download, and none is hurried by a loaded machine."""
    monkeypatch.setenv(image.MIRROR_VARIABLE, (tmp_path / "no-mirror").as_uri())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(remote, "ANSWER_WITHIN_S", 60)
    monkeypatch.setattr(remote, "ASK_AGAIN_AFTER_S", 0.5)
    monkeypatch.setattr(upkeep, "LOGIN_WITHIN_S", 60)


@pytest.fixture(scope="session")
def micropython():
    if find_interpreter().name != "micropython":
        pytest.skip("needs MicroPython")


@pytest.fixture(scope="session")
def _flashed_once(micropython):
    with passing_hub() as folder:
        check_order(Site(folder), ORDER, ImageChoice())
        flash_virtual(Site(folder), ORDER, ImageChoice(), lambda *_: None)
        yield folder


@pytest.fixture
def order():
    return ORDER


@pytest.fixture
def site(_flashed_once, tmp_path):
    return Site(shutil.copytree(_flashed_once, tmp_path / "hub"))


@pytest.fixture
def empty_site():
    with passing_hub() as folder:
        yield Site(folder)


@pytest.fixture
def board(site):
    """Without power as yet. Its clock runs twenty times as fast as real time."""
    board = SerialBoard(site.folder / "virtual" / "tank")
    (site.folder / "virtual" / "tank" / "console.log").write_text("")
    board.change(speed=20)
    return board


@pytest.fixture
def running():
    """`async with running(site) as remote`: the hub is at `remote.hub`, and any API's URL and token at `remote.api`."""

    @contextlib.asynccontextmanager
    async def run(site):
        with open_daemon(site.folder, SystemClock(), np.random.default_rng(0)) as daemon:
            task = asyncio.create_task(daemon.run())
            try:
                async with asyncio.timeout(240), remote.connect(site) as connection:
                    connection.hub, connection.api = daemon.hub, daemon.running
                    yield connection
            finally:
                daemon.stop()
                await task

    return run


@pytest.fixture
def until():
    async def wait(condition):
        async with asyncio.timeout(120):
            while not condition():  # noqa: ASYNC110
                await asyncio.sleep(0.02)

    return wait
