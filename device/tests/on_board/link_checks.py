"""Which messages are obeyed, and when reports are sent."""

import asyncio
import errno

from board.waveform import Dice

from bench import Bench, error_of


def a_retained_command_is_dropped():
    bench = Bench()
    bench.deliver(bench.command(600), retained=True)
    assert (bench.board.closed, bench.link.dropped, bench.link.ack) == (True, 1, None)


def a_repeated_command_does_not_lengthen_a_lease():
    bench = Bench()
    command = bench.command(5000)
    for _ in range(20):
        bench.deliver(command)
        bench.skim(100)
    assert (bench.board.closed_ms, bench.board.operations) == (1_100_000, 2)


def a_late_command_ends_when_it_was_meant_to_or_never_starts():
    bench = Bench()
    too_late, late = bench.command(50), bench.command(100)
    bench.skim(60)
    bench.deliver(too_late)
    assert bench.board.operations == 0
    bench.deliver(late)
    bench.skim(60)
    assert bench.board.closed_ms == 80_000


def only_this_boot_and_a_higher_epoch_and_n_are_obeyed():
    bench = Bench()
    bench.deliver(bench.command(600, epoch=5, n=10))
    for epoch, n, boot in ((5, 10, None), (5, 9, None), (4, 99, None), (9, 99, "earlier")):
        bench.deliver(bench.command(0, epoch, n, boot))
    assert (bench.board.closed, bench.link.dropped, bench.link.ack) == (False, 4, (5, 10))
    bench.deliver(bench.command(0, epoch=6, n=1))
    assert bench.board.closed
    assert bench.reports[-1].ack == (6, 1)


def a_refused_command_is_acknowledged_with_the_reason():
    bench = Bench()
    bench.press()
    assert bench.refused_for() == "boost"
    assert bench.reports[-1].ack == (1, 1)


def malformed_and_unknown_messages_are_counted_and_leave_a_lease_alone():
    bench, dice = Bench(), Dice(1)
    assert bench.lease(600)
    close = bench.command(0)
    bad = [close[:cut] for cut in range(len(close))]
    bad += [close.replace(b",", b" "), close.replace(b":", b","), close + b" " * 1024, b"[" * 1000, b"\xff\xfe"]
    bad += [bytes(dice.below(256) for _ in range(dice.below(40))) for _ in range(200)]
    for payload in bad:
        bench.deliver(payload)
    bench.deliver(close, leaf="other")
    bench.deliver(b"now", leaf="poll")
    bench.deliver(b"", leaf="poll")
    report = bench.reports[-1]
    assert (report.closed, report.ack, report.dropped) == (False, (1, 1), len(bad) + 2)
    bench.deliver(close)
    assert bench.board.closed


def an_unchanging_device_reports_every_60_s():
    bench = Bench(load_w=0)
    bench.run(301)
    assert [report.uptime_ms for report in bench.reports] == [1000, 60_000, 120_000, 180_000, 240_000, 300_000]


def heating_is_reported_within_a_second_of_starting_or_stopping():
    bench = Bench(load_w=0)
    bench.run(5)
    for load_w in (3000, 0):
        bench.board.load_w = load_w
        bench.run(1)
        assert abs(bench.reports[-1].power_w - load_w) < 30


def no_report_of_a_lease_looks_like_a_cut_out_or_a_welded_relay():
    bench = Bench()
    bench.run(5)
    assert bench.lease(10.3)
    bench.run(20)
    seen = [(report.closed, report.power_w and report.power_w > 4400) for report in bench.reports]
    assert seen == [(True, True), (False, None), (False, 0), (True, None), (True, True)]


def no_reading_is_taken_while_the_contacts_move():
    bench = Bench()
    bench.run(4.95)
    assert bench.lease(10)
    bench.board.fault = "welded"
    bench.run(0.15)
    bench.board.fault = None
    bench.run(2)
    assert [report.power_w for report in bench.reports if not report.closed] == [None, 0]


def a_reading_that_is_not_a_number_is_sent_as_null():
    bench = Bench()
    for power_w in (float("nan"), float("inf")):
        bench.switch.meter.power_w, bench.switch.meter.energy_wh = power_w, 12
        bench.deliver(b"", leaf="poll")
        assert (bench.reports[-1].power_w, bench.reports[-1].energy_wh) == (None, 12)


def a_report_that_could_not_be_sent_is_sent_when_it_can():
    bench = Bench()
    bench.run(59)
    bench.link.ready = False
    bench.run(5)
    bench.link.ready = True
    bench.run(1)
    assert bench.reports[-1].uptime_ms == 65_000


def five_evictions_running_cause_back_off_a_warning_and_an_alarm():
    bench, lines = Bench(), []
    bench.board.log, bench.link._retry_ms = lines.append, 2

    async def evicted(host, port):
        assert ("evicted" in bench.link.report().alarms) == (len(lines) == 5)
        if len(lines) == 5:
            raise SystemExit
        bench.link._was_ready = True

    bench.link._connection = evicted
    error_of(SystemExit, asyncio.run, bench.link.run())
    assert ["another board" in line for line in lines] == [False] * 4 + [True]
    assert int(lines[-1].split()[-2]) >= 16


def a_board_that_runs_out_of_memory_does_not_blame_the_broker():
    bench = Bench()

    async def connect(host, port):
        raise OSError(errno.ENOMEM, "")

    def log(text):
        raise SystemExit(text)

    bench.board.connect, bench.board.log = connect, log
    assert "more memory" in error_of(SystemExit, asyncio.run, bench.link.run())
