"""From a bench file to a controller and a device that answer, with nothing switched on."""

import contextlib
import importlib.util
import tempfile
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

from tankflex.errors import UserError
from tankflex_provision.site import Site
from tankflex_rig.bench_file import BenchFile
from tankflex_rig.device import Device
from tankflex_rig.drivers.controller import BenchController
from tankflex_rig.drivers.lab import LabPowerMeter
from tankflex_rig.drivers.lines import Line, MqttLine, serial_line
from tankflex_rig.faults import TripError
from tankflex_rig.network import Network, open_network
from tankflex_rig.parts import LiveMeter
from tankflex_rig.virtual.hardware import Hardware
from tankflex_rig.virtual.world import VirtualWorld, virtual_site
from tankflex_rig.world import RealWorld, World

ANSWER_WITHIN_S = 90  # a board starts in 5 s, joins Wi-Fi, and retries its broker at most 30 s apart
SENSORS_WITHIN_S = 10
_PINS = {"valve": "valve", "flow_meter": "flow", "power_meter": "meter", "device_supply": "cut"}


@dataclass(frozen=True)
class Connection:
    world: World
    network: Network
    controller: BenchController
    device: Device
    meter: LiveMeter
    scratch: Path


@contextlib.asynccontextmanager
async def connect(file: BenchFile, with_meter: bool = True) -> AsyncIterator[Connection]:
    async with contextlib.AsyncExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tankflex-rig-")))
        site = virtual_site(file, scratch / "site") if file.virtual else Site(Path(file.device.hub or ""))
        network = await stack.enter_async_context(open_network(site, file.device.id, scratch))
        world: World = RealWorld()
        port = file.controller.port or ""
        if file.virtual:
            hardware = Hardware(file, scratch, site.settings.broker.host, site.settings.broker.port)
            world, port = VirtualWorld(hardware, network, lambda: device.reports), hardware.controller.port
        device = Device(network, world, file.device.id)
        if file.virtual:
            await stack.enter_async_context(hardware)
        line: Line
        if file.controller.driver == "serial":
            line = stack.enter_context(serial_line(port))
        else:
            line = MqttLine(network, file.controller.id)
        controller = BenchController(line, world.now_s)
        await controller.greet(ANSWER_WITHIN_S)
        meter: LiveMeter = LabPowerMeter(controller, file.power_meter.pulses_per_kwh, file.heater.power_w)
        if with_meter and file.power_meter.driver == "modbus":
            meter = await stack.enter_async_context(_modbus_meter(file, world))
        yield Connection(world, network, controller, device, meter, scratch)


@contextlib.asynccontextmanager
async def _modbus_meter(file: BenchFile, world: World) -> AsyncIterator[LiveMeter]:
    if not importlib.util.find_spec("pymodbus"):
        raise UserError("A Modbus meter needs pymodbus. Install the extra: pip install 'tankflex[modbus]'")
    from tankflex_rig.drivers.modbus import modbus_meter

    async with contextlib.AsyncExitStack() as stack:
        section = file.modbus
        if isinstance(world, VirtualWorld):
            from tankflex_rig.virtual.modbus_meter import serve_meter

            section = await stack.enter_async_context(serve_meter(section, world.hardware.power_w_and_energy_wh))
        yield await stack.enter_async_context(modbus_meter(section, file.heater.power_w, world.now_s()))


async def check_ready(file: BenchFile, connection: Connection) -> None:
    """Refuse a bench that is latched, in use, or not what its file says."""
    controller, world = connection.controller, connection.world
    if controller.state.latch:
        raise UserError(
            f"The bench is latched ({TripError(controller.state.latch)}). Look it over, and then clear that with "
            "`tankflex rig reset --bench FILE`."
        )
    if controller.state.armed:
        raise UserError("Another run holds the bench. If that run has died, the bench latches within 30 s.")
    for part, pin in _PINS.items():
        if getattr(file, part).driver == "lab" and pin not in controller.state.fitted:
            raise UserError(f'The controller has no {pin}_pin. Flash it with one, or set {part}.driver = "manual".')
    if "flow_meter" in file.manual_parts and "flow" in controller.state.fitted:
        raise UserError(
            'The controller has a flow meter, and would take a draw for a leak. Set flow_meter.driver = "lab".'
        )
    sensors = len(controller.state.temperatures_c)
    if sensors < file.sensors.thermostat or len(file.sensors.offsets_k) not in (0, sensors):
        raise UserError(f"The controller has {sensors} sensors. Make sensors.thermostat and sensors.offsets_k agree.")
    start_s = world.now_s()
    while not connection.device.reports or None in controller.state.temperatures_c:
        if None in (read_c := controller.state.temperatures_c) and world.now_s() > start_s + SENSORS_WITHIN_S:
            raise UserError(f"Tank sensor {read_c.index(None) + 1} from the bottom gives no reading. Check its wires.")
        if world.now_s() > start_s + ANSWER_WITHIN_S:
            raise UserError(f"{file.device.id} has not reported in {ANSWER_WITHIN_S} s. Check its power and its Wi-Fi.")
        await world.pass_time(1)
        await controller.look()
