"""The Modbus energy meter's driver, against pymodbus's own servers."""

import asyncio
import contextlib
import math
import os
import pty
import tty

import pytest
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tankflex.errors import UserError
from tankflex.service.transport.broker import free_port
from tankflex_rig.bench_file import ModbusSection
from tankflex_rig.drivers import modbus
from tankflex_rig.drivers.modbus import modbus_meter
from tankflex_rig.faults import TripError
from tankflex_rig.virtual.modbus_meter import serve_meter


def meter_with(words):
    """These 16-bit words, by address, so that no code of ours has encoded them."""
    return SimDevice(1, [SimData(at, values=list(pair), datatype=DataType.REGISTERS) for at, pair in words.items()])


@contextlib.asynccontextmanager
async def running(server):
    await server.serve_forever(background=True)
    try:
        yield
    finally:
        await server.shutdown()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, {12: (0x458C, 0xA000), 72: (0x42F7, 0x0000)}),  # 4500.0 and 123.5 in IEEE 754
        ({"word_order": "little", "registers": "holding"}, {12: (0xA000, 0xC58C), 72: (0x0000, 0x42F7)}),
        ({"number": "int32", "w_per_count": 0.1, "wh_per_count": 1}, {12: (0xFFFF, 0x5038), 72: (0x0001, 0xE26C)}),
    ],
    ids=["eastron", "swapped-words", "whole-numbers"],
)
async def test_each_kind_of_register_reads_4500_w_and_123_5_kwh(keys, words):
    section = ModbusSection(host="127.0.0.1", tcp_port=free_port(), **keys)
    server = ModbusTcpServer(meter_with(words), address=(section.host, section.tcp_port))
    async with running(server), modbus_meter(section, 4500, 0) as meter:
        await meter.read(1)
        assert (await meter.energy_wh(), meter.heating, meter.heated_s) == (123_500, True, 1)


async def test_a_meter_on_a_serial_line_is_read_over_rtu(monkeypatch):
    monkeypatch.setattr("tankflex_provision.ports._holder", lambda _: None)
    (ours, our_end), (its, its_end), loop = pty.openpty(), pty.openpty(), asyncio.get_running_loop()
    for source, sink, end in ((ours, its, our_end), (its, ours, its_end)):  # a null-modem cable
        tty.setraw(end)
        loop.add_reader(source, lambda source=source, sink=sink: os.write(sink, os.read(source, 256)))
    server = ModbusSerialServer(meter_with({12: (0, 0), 72: (0x42F7, 0)}), port=os.ttyname(its_end), baudrate=9600)
    try:
        async with running(server), modbus_meter(ModbusSection(port=os.ttyname(our_end)), 4500, 0) as meter:
            await meter.read(1)
            assert (meter.counted_wh, meter.heating) == (123_500, False)
    finally:
        for each in (ours, its, our_end, its_end):
            loop.remove_reader(each)
            os.close(each)


@pytest.mark.parametrize("wild", [(math.nan, 1000), (4500, math.inf), (1e6, 1000), (4500, 900), (4500, 1e6)])
async def test_a_reading_that_cannot_be_true_is_passed_over_and_10_s_of_them_trip_the_bench(wild):
    shown = [(0, 1000)]
    async with serve_meter(ModbusSection(), lambda: shown[-1]) as section, modbus_meter(section, 4500, 0) as meter:
        for now_s, reading in ((1, wild), (10, wild), (11, (0, 1000)), (12, wild), (21, wild)):
            shown.append(reading)
            await meter.read(now_s)
            assert (meter.counted_wh, meter.heating) == (1000, False)
        with pytest.raises(TripError, match="lost-meter"):
            await meter.read(22)


async def test_a_meter_that_restarts_is_found_again_and_one_that_stays_away_trips_the_bench():
    section = ModbusSection(host="127.0.0.1", tcp_port=free_port())

    def server(energy_word):
        return running(ModbusTcpServer(meter_with({12: (0, 0), 72: (0x42F7, energy_word)}), address=address))

    address = (section.host, section.tcp_port)
    async with contextlib.AsyncExitStack() as stack:
        async with server(0):
            meter = await stack.enter_async_context(modbus_meter(section, 4500, 0))
        await meter.read(1)
        async with server(0x0800):
            await meter.read(2)
        assert meter.counted_wh == 123_515.625
        await meter.read(3)
        with pytest.raises(TripError, match="lost-meter"):
            await meter.read(13)


async def test_a_wrong_address_or_register_is_named_before_the_run(monkeypatch):
    monkeypatch.setattr(modbus, "ANSWER_WITHIN_S", 30)
    async with serve_meter(ModbusSection(), lambda: (0, 0)) as section:
        for change, message in (
            ({"energy_register": 342}, "refuses register 342"),
            ({"tcp_port": free_port()}, "no conn"),
        ):
            with pytest.raises(UserError, match=message):
                async with modbus_meter(section.model_copy(update=change), 4500, 0):
                    pass


async def test_a_bench_with_a_modbus_meter_runs_its_interlocks_and_judges_the_clamp(short_bench, run_on):
    run = await run_on(short_bench(power_meter={"driver": "modbus"}), "interlocks", "clamp")
    assert run.passed
    figures = {figure.label: figure.value for figure in run.figures}
    assert figures["Energy by the reference meter"] == pytest.approx(0.97 * 4500 / 6, rel=0.03)
