"""Chooses which of the two slots to start, and takes back an update that does not prove itself.

This file is installed beside the slots as `tankflex_loader`, and no update replaces it. Every later firmware must
work with `Slots` as it stands here.
"""

import json
import os
import sys

FILE = "slots.json"
FORMAT_VERSION = 1
TRIAL_MS = 300_000
SAFE_AFTER_CRASHES = 3
SPARE_AFTER_CRASHES = 6  # by then safe mode itself crashes


class Slots:
    """`active` has proved itself, `trial` gets one start, and `spare` is the version before `active`."""

    def __init__(self) -> None:
        self.active = "a"
        self.trial: str | None = None
        self.spare: str | None = None
        self.serials: dict[str, int] = {}
        self.boots = 0
        self.crashes = 0
        self.planned = False
        try:
            with open(FILE) as file:
                stored = json.load(file)
            for key in self._fields():
                setattr(self, key, stored[key])
        except (OSError, ValueError, KeyError, TypeError):
            self.spare = "b"  # nothing says which slot is good, so if one crashes the other gets its turn
        self.running = self.active
        self.safe = False

    def choose(self, crashed: bool) -> None:
        self.boots += 1
        self.crashes = self.crashes + 1 if crashed and not self.planned else 0
        self.planned = False
        trial, self.trial = self.trial, None
        # Forgotten before it starts, so that any reset from here on returns to the active slot.
        if self.save() and trial:
            self.running = trial
        elif self.crashes >= SAFE_AFTER_CRASHES:
            self.safe = True
            if self.spare and self.crashes >= SPARE_AFTER_CRASHES and self.crashes % 2 == 0:
                self.running = self.spare

    def on_trial(self) -> bool:
        return self.running != self.active and not self.safe

    def confirm(self) -> None:
        before = self.active, self.spare
        self.active, self.spare = self.running, self.active
        if not self.save():
            self.active, self.spare = before

    def save(self) -> bool:
        """littlefs renames atomically, so a power cut leaves the old file or the new."""
        try:
            with open(FILE + ".new", "w") as file:
                file.write(json.dumps(dict(self._fields(), version=FORMAT_VERSION)))
            os.rename(FILE + ".new", FILE)
        except OSError:
            return False
        return True

    def _fields(self) -> dict[str, object]:
        keys = ("active", "trial", "spare", "serials", "boots", "crashes", "planned")
        return {key: getattr(self, key) for key in keys}


def main(output_pins: list[int]) -> None:
    """main.py names the pins of the relay and the lab's outputs, so that no slot or setting is needed to free them."""
    import machine

    # A watchdog or a crash resets only the processor. Its pins go on driving, so the heater could still be held.
    for pin in output_pins:
        machine.Pin(pin, machine.Pin.IN)
    slots = Slots()
    slots.choose(machine.reset_cause() in (machine.WDT_RESET, machine.HARD_RESET))

    def end_trial(_: object) -> None:
        if slots.on_trial():
            machine.reset()

    if slots.on_trial():  # timed here, because the version on trial may be too broken to time itself
        machine.Timer(0).init(mode=machine.Timer.ONE_SHOT, period=TRIAL_MS, callback=end_trial)
    sys.path.insert(0, "/" + slots.running)
    try:
        from tankflex_device import start

        start.main(slots)
    except Exception as error:
        import time

        sys.print_exception(error)
        time.sleep_ms(1000)  # lets Ctrl-C in, even if nothing else starts
        machine.reset()
