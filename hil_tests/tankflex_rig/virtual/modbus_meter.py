"""A virtual bench's Modbus energy meter: pymodbus's own server, on loopback."""

import contextlib
from collections.abc import AsyncIterator, Callable

from pymodbus.client import ModbusBaseClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tankflex.service.config.settings import LOOPBACK
from tankflex.service.transport.broker import free_port
from tankflex_rig.bench_file import ModbusSection


def meter_device(section: ModbusSection, power_w_and_energy_wh: Callable[[], tuple[float, float]]) -> SimDevice:
    """A meter that has the registers which the section describes."""
    addresses, units = (section.power_register, section.energy_register), (section.w_per_count, section.wh_per_count)
    kind = ModbusBaseClient.DATATYPE[section.number.upper()]

    async def update(
        _code: int, start: int, _address: int, _count: int, registers: list[int], _written: object
    ) -> None:
        for address, value, unit in zip(addresses, power_w_and_energy_wh(), units, strict=True):
            number = value / unit if section.number == "float32" else int(value / unit)
            words = ModbusBaseClient.convert_to_registers(number, kind, section.word_order)
            registers[address - start : address - start + 2] = words

    blocks = [SimData(address, count=2, datatype=DataType.REGISTERS) for address in sorted(addresses)]
    return SimDevice(section.unit, blocks, action=update)


@contextlib.asynccontextmanager
async def serve_meter(
    section: ModbusSection, power_w_and_energy_wh: Callable[[], tuple[float, float]]
) -> AsyncIterator[ModbusSection]:
    """Gives the section with which the rig reaches it."""
    port = free_port()
    server = ModbusTcpServer(meter_device(section, power_w_and_energy_wh), address=(LOOPBACK, port))
    await server.serve_forever(background=True)
    try:
        yield section.model_copy(update={"host": LOOPBACK, "tcp_port": port})
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
