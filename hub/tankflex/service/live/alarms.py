"""The active alarms. Listeners are told when one is raised or cleared."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from tankflex_protocol import messages

log = logging.getLogger(__name__)

HUB = "hub"
SILENT = "silent"
NOT_WORKING = "not-working"
IMPOSSIBLE = "impossible-readings"
_MOST_LINES = 20  # in the log at one time: a power cut silences thousands of heaters at once

HEATER_TEXTS = {
    SILENT: "The device has not reported for 15 minutes. Check its power and Wi-Fi. The heater works as usual, "
    "unless it has a bought relay that has died.",
    IMPOSSIBLE: "The device reports far more than the nameplate allows. Check the nameplate's power, and the clamp.",
    "leak": "The heater has not rested for two days. Look for a leak or a dripping hot tap.",
    "supply-cut": "Something else cuts this heater's supply, such as a time switch. The hub does not hold it.",
    "failed-element": "The heater draws little or no power. An element may have failed.",
    "stuck-thermostat": "The heater does not reach its cut-out. Have its thermostat checked now.",
    messages.ALARM_CT_LOST: "The current clamp or the relay's meter gives no reading. Check its connection.",
    messages.ALARM_CT_RANGE: "The current is beyond the clamp's range. Fit a larger clamp.",
    messages.ALARM_OVER_CURRENT: "The current is far above the nameplate's. Have the heater checked.",
    messages.ALARM_NO_CURRENT: "The heater has not run for days. Check that it is on, and the clamp is on its wire.",
    messages.ALARM_RELAY_STUCK: "Current flows through the open relay. Have the relay replaced.",
    messages.ALARM_STORAGE: "The device cannot save its state. Flash it again, or replace it.",
    messages.ALARM_OVERDUE: "The tank is due a full heating, and is not held until it has had one.",
    messages.ALARM_SAFE_MODE: "The device is in safe mode, and holds nothing. Send it an update.",
    messages.ALARM_EVICTED: "Another client uses this device's identity. Run `tankflex device rotate`.",
    messages.ALARM_SWITCHED_OFF: "The relay was switched off by hand, by an app or by its own protection. The heater "
    "stays off until somebody switches it on.",
    messages.ALARM_STAYS_OFF: "The relay does not come on again, so the heater is off. Check the relay now.",
    messages.ALARM_RELAY_SETTINGS: "The relay's safety settings have changed. Run `tankflex relay add` for it again.",
    messages.ALARM_NO_TIMER: "This relay cannot end a hold by itself, and its owner has accepted that. If the hub or "
    "the network fails during a hold, the heater stays off until somebody switches it on.",
}


class Alarm(NamedTuple):
    subject: str
    """"hub", "heater:<id>", "program:<id>" or a scope."""
    kind: str
    raised_s: float
    cleared_s: float | None
    text: str

    @property
    def sentence(self) -> str:
        return f"{'Cleared' if self.cleared_s else 'Alarm'}: {self.kind}, {self.subject}. {self.text}"


class Alarms:
    def __init__(self, unix_s: Callable[[], float]) -> None:
        self.active: dict[tuple[str, str], Alarm] = {}
        self.listeners: list[Callable[[list[Alarm]], None]] = []
        """Each is given the alarms that have just been raised, reworded or cleared."""
        self._unix_s = unix_s

    def set(self, subject: str, kind: str, text: str | None) -> None:
        """Raise an alarm, or clear it with None."""
        self.update({} if text is None else {(subject, kind): text}, [(subject, kind)])

    def update(self, present: Mapping[tuple[str, str], str], judged: list[tuple[str, str]]) -> None:
        """Raise those that are `present` or give them their new text, and clear the others among the `judged`."""
        now_s = self._unix_s()
        gone = [self.active.pop(key) for key in judged if key in self.active and key not in present]
        new = {key: Alarm(*key, now_s, None, text) for key, text in present.items() if key not in self.active}
        new |= {key: was._replace(text=text) for key, text in present.items() if (was := self.active.get(key))}
        new = {key: alarm for key, alarm in new.items() if alarm != self.active.get(key)}
        self.active |= new
        if news := [*new.values(), *(alarm._replace(cleared_s=now_s) for alarm in gone)]:
            for alarm in news[:_MOST_LINES]:
                level = logging.INFO if alarm.cleared_s else logging.WARNING
                log.log(level, "%s", alarm.sentence, extra={"alarm": alarm.kind, "subject": alarm.subject})
            if len(news) > _MOST_LINES:
                log.warning("%d more alarms were raised or cleared.", len(news) - _MOST_LINES)
            for listener in self.listeners:
                listener(news)

    def adopt(self, alarms: Iterable[Alarm]) -> None:
        """Take over stored alarms, without telling the listeners."""
        self.active |= {(alarm.subject, alarm.kind): alarm for alarm in alarms}

    def forget(self, heater_ids: Collection[str]) -> None:
        subjects = {f"heater:{heater_id}" for heater_id in heater_ids}
        self.active = {key: alarm for key, alarm in self.active.items() if key[0] not in subjects}

    def by_heater(self) -> dict[str, list[str]]:
        kinds = defaultdict(list)
        for subject, kind in self.active:
            if subject.startswith("heater:"):
                kinds[subject.removeprefix("heater:")].append(kind)
        return dict(kinds)
