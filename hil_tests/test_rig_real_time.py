"""The rig with a real bench's file: the wall clock, enrolled logins, TLS and `tankflex hub`."""

import asyncio
import contextlib
import json
import signal
import subprocess
import sys
import time

import pytest

from tankflex.errors import UserError
from tankflex.service.config.settings import LOOPBACK, HeaterSettings
from tankflex.service.transport.broker import free_port
from tankflex_provision import enrolling
from tankflex_provision.profiles import read_profile
from tankflex_provision.site import Site
from tankflex_rig import bench as bench_module
from tankflex_rig.bench_file import read_bench
from tankflex_rig.drivers.manual import ManualPowerMeter, Questions
from tankflex_rig.hub_folder import zone_at
from tankflex_rig.log import Run
from tankflex_rig.report import write_report
from tankflex_rig.runner import reset
from tankflex_rig.scenarios import SCENARIOS, Scenario
from tankflex_rig.virtual.hardware import Hardware
from tankflex_sim.board.interpreter import find_interpreter

WITHIN_S = 120
# The test holds the pty open, which the rig would take for a serial monitor.
RIG = """
import tankflex_cli.main, tankflex_provision.ports, tankflex_rig.wiring
tankflex_provision.ports._holder, tankflex_rig.wiring.REST_S = lambda _: None, 0
tankflex_cli.main.main()
"""


class Lab:
    def __init__(self, folder, hardware):
        self.folder, self.hardware, self.path = folder, hardware, folder / "bench.toml"
        self.skip_s = 0  # lets the hardware's clock jump ahead

    async def keep_time(self):
        start_s = time.monotonic()
        while True:
            await asyncio.sleep(0.05)
            await self.hardware.advance(
                round(min(time.monotonic() - start_s + self.skip_s - self.hardware.elapsed_s, 5), 3)
            )

    async def until(self, condition):
        async with asyncio.timeout(WITHIN_S):
            while not condition():  # noqa: ASYNC110
                await asyncio.sleep(0.02)

    @contextlib.asynccontextmanager
    async def pouring(self):
        """`tankflex rig run`, in the middle of a draw."""
        command = ["-c", RIG, "rig", "run", "draws", "--bench", self.path, "--out", self.folder / "killed", "--json"]
        process = await asyncio.create_subprocess_exec(sys.executable, *command, stdout=subprocess.PIPE)
        try:
            await self.until(lambda: process.returncode is not None or self.hardware.drawn_l > 0.05)
            assert self.hardware.valve
            yield process
        finally:
            if process.returncode is None:
                process.kill()
            await process.wait()


@pytest.fixture
async def lab(request, tmp_path, short_bench):
    driver, more = getattr(request, "param", ("serial", ""))
    port = free_port()
    (tmp_path / "hub").mkdir()
    (tmp_path / "hub/tankflex.toml").write_text(f'version = 1\nfleet = "bench"\n[broker]\nport = {port}\ntls = true\n')
    site, logins = Site(tmp_path / "hub"), {}
    for name in ("bench", "device"):
        board = enrolling.enrol(site, HeaterSettings(id=name, volume_l=279, power_w=4500), name, read_profile("esp32"))
        logins[name] = site.connection(board, on_this_machine=True) | {"keepalive_s": 20}
    simulated = short_bench(controller={"driver": driver}, virtual={"start_c": 40, "flow_l_min": 2})
    async with Hardware(simulated, tmp_path, LOOPBACK, port, logins) as hardware:
        await hardware.advance(5)
        lab = Lab(tmp_path, hardware)
        lab.skip_s = hardware.elapsed_s
        lab.path.write_text(
            f'version = 1\n[heater]\nvolume_l = 279\npower_w = 4500\n[device]\nhub = "hub"\n{more}\n'
            f'[controller]\ndriver = "{driver}"\nport = "{hardware.controller.port}"\nsample_s = 1\n'
        )
        clock = asyncio.create_task(lab.keep_time())
        yield lab
        clock.cancel()
        await asyncio.wait([clock])


async def test_a_killed_host_leaves_the_bench_latched_and_a_log_that_makes_a_page(lab, run_on, webhook):
    lab.path.write_text(f'{lab.path.read_text()}[alerts]\nwebhook = "{webhook.url}"')
    async with lab.pouring() as process:
        with pytest.raises(UserError, match="another run is going"):
            await run_on(read_bench(str(lab.path)), "draws")
        process.kill()
    killed_s = lab.hardware.elapsed_s
    await lab.until(lambda: not lab.hardware.valve)
    assert lab.hardware.drawn_l < 1
    lab.skip_s += 30
    await lab.until(lambda: lab.hardware.elapsed_s > killed_s + 30)

    await lab.until(lambda: webhook.posts)
    assert [json.loads(body)["cause"] for _, body in webhook.posts] == ["dead-host"]
    crashed = write_report(lab.folder / "killed")
    assert not crashed.passed
    assert crashed.samples[-1].valve
    assert "program or computer died" in (lab.folder / "killed/report.html").read_text()
    with pytest.raises(UserError, match=r"latched \(dead-host.*rig reset"):
        await run_on(read_bench(str(lab.path)), "draws")
    assert await reset(read_bench(str(lab.path))) == "dead-host"
    assert await reset(read_bench(str(lab.path))) is None


async def test_ctrl_c_latches_at_once_and_still_reports(lab):
    async with lab.pouring() as process:
        process.send_signal(signal.SIGINT)
        result = json.loads((await process.communicate())[0])
    assert (process.returncode, result["passed"]) == (130, False)
    assert await reset(read_bench(str(lab.path))) == "interrupted"
    run = Run(lab.folder / "killed")
    assert run.unfinished.keys() == {"draws"}
    assert not run.samples[-1].valve


@pytest.mark.parametrize(
    "lab", [("mqtt", '[device_supply]\ndriver = "Manual"\n[valve]\ndriver = "manual"')], indirect=True
)
async def test_a_controller_on_mqtt_stays_in_touch_while_the_held_device_is_cut_off(
    lab, run_on, monkeypatch, no_wiring_check
):
    class Operator(list):
        prompt = list.append

        def answer(self):
            return "" if lab.hardware.drawn_l > 0.1 else None

    async def scenario(bench):
        assert await bench.pour(0.1) >= 0.09
        await bench.supply.switch(True)
        assert await bench.until(lambda: bench.heating, WITHIN_S) is not None
        async with bench.hub(zone_at(bench.now_s, 1)):
            assert await bench.until(lambda: not bench.heating and bench.device.report.why == "lease", WITHIN_S)
        bench.network.cut(True)
        assert await bench.until(lambda: not lab.hardware.state.connected, WITHIN_S) is not None
        await bench.power_device(False)
        assert lab.hardware.supply

    monkeypatch.setitem(SCENARIOS, "held", Scenario(scenario, lambda _: 1))
    monkeypatch.setattr(bench_module, "HUB_STEP_S", 1)
    run = await run_on(read_bench(str(lab.path)), "held", operator=(operator := Operator()))
    assert run.passed
    assert run.start.world == "real"
    assert [prompt.split(",")[0] for prompt in operator] == ["Draw 0.1 L", "Unplug the device's power supply"]
    assert not lab.hardware.supply


async def test_an_operator_is_asked_again_until_a_reading_makes_sense():
    class Operator:
        def __init__(self):
            self.answers, self.prompts = ["12", None, "", "nan", "1,234.5", "-3", "11", None, "12,5"], []
            self.prompt = self.prompts.append

        def answer(self):
            return self.answers.pop(0)

    async def tick(seconds):
        ticks.append(seconds)

    operator, ticks = Operator(), []
    meter = ManualPowerMeter(Questions(operator, tick))
    assert [await meter.energy_wh(), await meter.energy_wh()] == [12_000, 12_500]
    assert len(operator.prompts) == 7
    assert len(ticks) == 9  # the leases are renewed all the while


def test_the_real_board_layer_reads_its_console_without_waiting_for_a_line_to_end(tmp_path):
    if find_interpreter().name != "micropython":
        pytest.skip("needs MicroPython")
    code = (
        "from board import chip; chip.install()\n"
        "from tankflex_device.board.lab_pins import LabPins\n"
        "from tankflex_device.settings import Settings\n"
        "pins = LabPins(Settings({'version': 1, 'fleet': 'a', 'id': 'b', 'host': 'c'}))\n"
        "while not (heard := pins.read_console()): pass\n"
        "print(heard, pins.read_console())"
    )
    pipe = subprocess.PIPE
    with subprocess.Popen(find_interpreter().command(code), cwd=tmp_path, stdin=pipe, stdout=pipe, bufsize=0) as board:
        board.stdin.write(b"half a li")
        try:
            board.wait(WITHIN_S)
        finally:
            board.kill()
        assert board.stdout.read() == b"b'half a li' b''\n"
