"""However a run stops in the middle of a draw, the water stops, and the log says what is known."""

import errno
import os

import pytest

from tankflex.errors import UserError
from tankflex_rig import log
from tankflex_rig.bench_file import PartSection
from tankflex_rig.drivers import controller
from tankflex_rig.report import write_report
from tankflex_rig.scenarios import SCENARIOS, Scenario

pytestmark = pytest.mark.usefixtures("no_wiring_check")


@pytest.fixture
def pour_until(short_bench, run_on, monkeypatch):
    """Heats and pours, and calls `mishap` with the bench once a litre has run."""

    async def run(mishap):
        async def scenario(bench):
            async def watch():
                if bench.litres > 1:
                    assert bench.world.hardware.valve
                    mishap(bench)

            await bench.supply.switch(True)
            with bench.watching(watch):
                await bench.pour(50)

        monkeypatch.setitem(SCENARIOS, "pour", Scenario(scenario, lambda _: 1))
        return await run_on(short_bench(), "pour")

    return run


class FullDisk:
    """Takes ten bytes of a line, refuses the rest, and then has room again."""

    def __init__(self, run_log):
        self._log, self._file, self._writes = run_log, run_log._file, 0
        run_log._file = self

    def write(self, data):
        self._writes += 1
        if self._writes == 1:
            return self._file.write(data[:10])
        self._log._file = self._file
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


async def test_a_full_disk_latches_the_bench_and_costs_one_line_of_the_log(pour_until, tmp_path):
    with pytest.raises(UserError, match="No space left"):
        await pour_until(lambda bench: FullDisk(bench.log))
    run = log.Run(tmp_path / "run")
    assert "has latched (error" in run.problem
    assert run.damaged_lines == 1
    assert [(each.valve, each.supply) for each in run.samples[-2:]] == [(True, True), (False, False)]

    (tmp_path / "run/samples.csv").mkdir()
    with pytest.raises(UserError, match=r"samples.csv cannot be written.*tankflex rig report"):
        write_report(tmp_path / "run")


async def test_after_a_lost_link_the_rig_does_not_claim_that_the_bench_is_off(pour_until, monkeypatch):
    lost_s = []

    async def drop(request):
        pass

    def unplug(bench):
        monkeypatch.setattr(controller, "ANSWER_WITHIN_S", 0.01)
        monkeypatch.setattr(controller, "TRIP_WITHIN_S", 0.01)
        monkeypatch.setattr(controller, "ASK_AGAIN_AFTER_S", 0.01)
        bench.controller._line.send = drop
        lost_s.append(bench.now_s)

    run = await pour_until(unplug)
    assert "(silent: " in run.problem
    assert "has not confirmed" in run.problem
    assert run.samples[-1].t == pytest.approx(lost_s[0], abs=0.01, rel=0)  # no sample is made of an old answer


async def test_a_manual_draw_that_nobody_ends_is_cut_short(short_bench, run_on, monkeypatch):
    class Away:
        looks = 0

        def prompt(self, text):
            pass

        def answer(self):
            self.looks += 1
            return "" if self.looks > 60 else None  # after 30 s, in which 10 L could run

    async def scenario(bench):
        await bench.pour(1)

    monkeypatch.setitem(SCENARIOS, "pour", Scenario(scenario, lambda _: 1))
    run = await run_on(
        short_bench().model_copy(update={"valve": PartSection(driver="manual")}), "pour", operator=Away()
    )
    assert 1 < run.samples[-1].litres < 4
