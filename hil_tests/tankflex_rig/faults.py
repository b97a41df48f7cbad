"""The two ways in which a run stops short."""

CAUSES = {
    "over-temperature": "a tank sensor read over interlocks.max_c",
    "leak": "water flowed with the valve shut",
    "no-flow": "no water flowed with the valve open",
    "volume-cap": "more than interlocks.max_day_l was drawn in a day",
    "lost-sensor": "a tank sensor gave no reading for 10 s",
    "dead-host": "this computer stopped renewing its lease",
    "interrupted": "the run was interrupted",
    "error": "the rig's program failed",
    "restart": "the controller restarted during a run",
    "silent": "the controller stopped answering",
    "live-heater": "the heater took power with its supply off. Isolate the heater now, as its contactor may be welded",
    "lost-meter": "the energy meter gave no sound reading for 10 s",
    "wiring": "an output did not move its own meter",
    "failed-interlock": "an interlock did not act in time, so the bench must not be left alone",
}


class TripError(Exception):
    """The bench has dropped its water and its heat. It ends the run."""

    def __init__(self, cause: str, detail: str = "") -> None:
        super().__init__(f"{cause}: {CAUSES.get(cause, 'a cause that this release does not know')}")
        self.cause, self.detail = cause, detail


class ScenarioError(Exception):
    """A scenario cannot go on. The bench is sound, so the next one runs."""
