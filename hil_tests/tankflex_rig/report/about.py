"""What a run was made with, in words: for its page, its summary, and a comparison."""

from typing import Any

from tankflex_rig.log import Run

UNKNOWN = "not recorded"


def about(run: Run) -> dict[str, str]:
    start, device = run.start, run.start.device

    def key(section: str, name: str) -> Any:
        keys = start.bench.get(section)
        return keys.get(name) if isinstance(keys, dict) else None

    meter = key("power_meter", "driver")
    facts = {
        "Date": start.date,
        "Operator": start.operator,
        "tankflex": start.tankflex,
        "Bench": start.world,
        "Bench file": start.bench_file.get("path"),
        "Bench file's SHA-256": start.bench_file.get("sha256"),
        "Device's serial number": device.get("serial_number"),
        "Device's firmware": device.get("firmware"),
        "Firmware's SHA-256": device.get("firmware_sha256"),
        "Device's clamp, A/V": device.get("ct_a_per_v"),
        "Device's idle reading, A": device.get("idle_a"),
        "Device's mains, V": device.get("mains_v"),
        "Flow meter, pulses/L": key("flow_meter", "pulses_per_l"),
        "Energy meter": f"{key('power_meter', 'pulses_per_kwh')} pulses/kWh" if meter == "lab" else meter,
        "Sensors' offsets, K": key("sensors", "offsets_k") or "none",
        "Calibrated on": key("calibration", "date"),
        "Calibrated by": key("calibration", "by"),
        "Calibration's notes": key("calibration", "notes"),
    }
    return {label: UNKNOWN if value is None else str(value) for label, value in facts.items()}
