"""A bought energy meter, read over Modbus RTU or TCP through pymodbus."""

import contextlib
import logging
import math
from collections.abc import AsyncIterator

from pymodbus import ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient

from tankflex.errors import UserError
from tankflex_provision.ports import check_port
from tankflex_rig.bench_file import ModbusSection
from tankflex_rig.faults import TripError

ANSWER_WITHIN_S = 1.0  # two reads must fit into the valve's lease
LOST_AFTER_S = 10
HEATING_SHARE = 0.2  # of the nameplate; less is a meter's own creep, or the end of its averaging
MOST_SHARE = 3
_STEP_WH = 100  # the coarsest count that a meter gives


class ModbusMeter:
    """A reading that fails, or that cannot be true, keeps the last one. If that goes on for 10 s, the bench trips."""

    def __init__(self, client: ModbusBaseClient, section: ModbusSection, heater_w: float) -> None:
        self._client = client
        self._section = section
        self._heater_w = heater_w
        self._read_s = 0.0
        self._failing_since_s: float | None = None
        self.counted_wh = 0.0
        self.heated_s = -math.inf
        self.heating = False

    async def begin(self, now_s: float) -> None:
        """Take the first reading. Raises ModbusException or ValueError."""
        _, self.counted_wh = await self._power_w_and_energy_wh()
        self._read_s = now_s

    async def read(self, now_s: float) -> None:
        try:
            power_w, energy_wh = await self._power_w_and_energy_wh()
            most_wh = MOST_SHARE * self._heater_w * (now_s - self._read_s) / 3600 + _STEP_WH
            if not 0 <= energy_wh - self.counted_wh <= most_wh:
                raise ValueError(f"its count went from {self.counted_wh:g} to {energy_wh:g} Wh")
        except (ModbusException, ValueError) as error:
            self._failing_since_s = now_s if self._failing_since_s is None else self._failing_since_s
            if now_s - self._failing_since_s >= LOST_AFTER_S:
                raise TripError("lost-meter", f"The last try: {error}.") from None
            return
        self._read_s, self._failing_since_s, self.counted_wh = now_s, None, energy_wh
        self.heating = power_w > HEATING_SHARE * self._heater_w
        if self.heating:
            self.heated_s = now_s

    async def energy_wh(self) -> float:
        return self.counted_wh

    async def _power_w_and_energy_wh(self) -> tuple[float, float]:
        section = self._section
        if not self._client.connected and not await self._client.connect():
            raise ValueError("it takes no connection")
        power_w = abs(await self._number(section.power_register)) * section.w_per_count  # it may be wired backwards
        energy_wh = await self._number(section.energy_register) * section.wh_per_count
        if not (power_w <= MOST_SHARE * self._heater_w and 0 <= energy_wh < math.inf):
            raise ValueError(f"it reads {power_w:g} W and {energy_wh:g} Wh, which cannot be")
        return power_w, energy_wh

    async def _number(self, register: int) -> float:
        client, section = self._client, self._section
        read = client.read_input_registers if section.registers == "input" else client.read_holding_registers
        reply = await read(register, count=2, device_id=section.unit)
        if reply.isError():
            raise ValueError(f"it refuses register {register} with exception {reply.exception_code}")
        number = client.convert_from_registers(
            reply.registers, client.DATATYPE[section.number.upper()], section.word_order
        )
        if not isinstance(number, int | float):
            raise ValueError(f"it gives {len(reply.registers)} registers in place of 2")
        return number


@contextlib.asynccontextmanager
async def modbus_meter(section: ModbusSection, heater_w: float, now_s: float) -> AsyncIterator[ModbusMeter]:
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would print each error that it also raises
    client: ModbusBaseClient
    if section.host:
        place = f"{section.host}, port {section.tcp_port}"
        client = AsyncModbusTcpClient(
            section.host, port=section.tcp_port, timeout=ANSWER_WITHIN_S, retries=0, reconnect_delay=0
        )
    else:
        check_port(place := section.port or "")
        parity = section.parity[0].upper()
        client = AsyncModbusSerialClient(
            place, baudrate=section.baud, parity=parity, timeout=ANSWER_WITHIN_S, retries=0, reconnect_delay=0
        )
    with contextlib.closing(client):
        meter = ModbusMeter(client, section, heater_w)
        try:
            await meter.begin(now_s)
        except (ModbusException, ValueError) as error:
            raise UserError(
                f"The energy meter at {place} cannot be read: {error}. Check its wires, and the keys of [modbus]."
            ) from None
        yield meter
