"""Talks to the chip's bootloader through esptool, which is GPL and so is run as a program."""

import os
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tankflex.errors import UserError
from tankflex.tables import plain_name
from tankflex_provision.image import CHIPS

BAUD = 460_800
SMALLEST_FLASH_MB = 4


class Identity(NamedTuple):
    chip: str
    mac: str
    variant: str = ""  # of MicroPython's image, where the generic one does not suit


def identify(port: str) -> Identity:
    """Changes nothing on the board."""
    output = _esptool(port, ["--connect-attempts", "3", "flash-id"], lambda _: None)
    kind, mac = re.search(r"Connected to (\S+) on", output), re.search(r"MAC: +([0-9a-f:]{17})", output)
    if not (kind and mac):
        raise UserError(f"The chip on {port} does not say what it is. It may be locked in secure download mode.")
    chip = plain_name(kind[1])
    if chip not in CHIPS:
        raise UserError(f"The chip on {port} is an {kind[1]}. tankflex runs on the ESP32, ESP32-S3 and ESP32-C3.")
    size = re.search(r"Detected flash size: (\d+)MB", output)
    if size and int(size[1]) < SMALLEST_FLASH_MB:
        raise UserError(f"The board on {port} has {size[1]} MB of flash. Use one with {SMALLEST_FLASH_MB} MB or more.")
    features = re.search(r"Features: +(.*)", output)
    return Identity(chip, mac[1], _variant(chip, features[1] if features else ""))


def _variant(chip: str, features: str) -> str:
    """The generic images do not start on a single-core ESP32, nor find an S3's PSRAM of 8 or 16 MB, which is octal."""
    if chip == "esp32" and "Single Core" in features:
        return "UNICORE"
    return "SPIRAM_OCT" if chip == "esp32s3" and re.search(r"PSRAM (8|16)MB", features) else ""


def write_image(port: str, chip: str, image: Path, erase: bool, show: Callable[[float], None]) -> None:
    """esptool compares the flash's own MD5 with the file's. Without `erase`, the board's files stay."""
    arguments = ["--chip", chip, "--baud", str(BAUD), "write-flash", *(["--erase-all"] if erase else [])]
    _esptool(port, [*arguments, hex(CHIPS[chip].offset), str(image.absolute())], show)


def _esptool(port: str, arguments: list[str], show: Callable[[float], None]) -> str:
    lines = []
    with subprocess.Popen(
        [sys.executable, "-u", "-m", "esptool", "--port", port, *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | {"NO_COLOR": "1", "COLUMNS": "500"},
        text=True,
        errors="replace",
    ) as process:
        for line in process.stdout or ():
            lines.append(line.strip())
            if percent := re.search(r"Writing at .*?([\d.]+) ?%", line):
                show(float(percent[1]) / 100)
    if process.returncode:
        cause = next((line for line in reversed(lines) if "error" in line.lower()), lines[-1] if lines else "no reason")
        raise UserError(
            f"esptool failed on {port}: {cause.rpartition('occurred: ')[2].rstrip('.!')}. Hold the board's BOOT button "
            "while you plug it in, or try another cable, and run this again."
        )
    return "\n".join(lines)
