"""Raises and clears the alarms about heaters, programs and limits."""

import logging
import math

import numpy as np

from tankflex.estimate.findings import NOBODY_HOME
from tankflex.service.live.alarms import HEATER_TEXTS, HUB, IMPOSSIBLE, NOT_WORKING, SILENT
from tankflex.service.live.hub import Hub
from tankflex.service.live.meters import PERSISTS_AFTER
from tankflex.service.scopes import group_scope

log = logging.getLogger(__name__)

SUMMARY_EVERY_S = 900
SILENT_FOR_S = 900
SHORT_FOR_S = 900
BROKER_AWAY_FOR_S = 60
_MOST_ALARMS_A_DEVICE = 10
_SHORT = "limit-missed"


class AlarmMonitor:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._linked_s = self._unlinked_s = hub.clock.steady_s()
        self._summarised_s = -math.inf
        self._met_s: dict[str, float] = {}

    def check(self, linked: bool) -> None:
        hub, now_s = self._hub, self._hub.clock.steady_s()
        if linked:
            self._linked_s = now_s
        else:
            self._unlinked_s = now_s
        text = "The hub cannot reach the broker. Heaters run freely once their leases end."
        hub.alarms.set(HUB, "broker", text if now_s - self._linked_s >= BROKER_AWAY_FOR_S else None)
        self._check_heaters(now_s)
        if hub.state.is_settled():
            present = self._programs_problems() | self._missed_limits(now_s)
            hub.alarms.update(present, [key for key in hub.alarms.active if key[1] in (NOT_WORKING, _SHORT)])
        if now_s - self._summarised_s >= SUMMARY_EVERY_S:
            self._summarise(now_s)

    def _summarise(self, now_s: float) -> None:
        hub = self._hub.state
        (fleet,), limit_w = hub.figures([None]), hub.schedule.demand(None, hub.clock.unix_s()).limit_w
        if fleet.online:
            self._summarised_s = now_s
            limit = "" if limit_w is None else f"; limit {limit_w / 1000:.1f} kW"
            text = "%d of %d heaters report, %d held, %.1f kW%s."
            log.info(text, fleet.online, fleet.heaters, fleet.held, fleet.power_w / 1000, limit)

    def _check_heaters(self, now_s: float) -> None:
        hub, alarms = self._hub.state, self._hub.alarms
        table, heard = hub.heaters, hub.snapshot().heard
        raising = np.flatnonzero(heard & table.alarms.astype(bool)).tolist()
        found = [(table.record[row].id, kind) for row in raising for kind in table.alarms[row][:_MOST_ALARMS_A_DEVICE]]
        found += [(record.id, IMPOSSIBLE) for record in table.record[table.impossible_reports >= PERSISTS_AFTER]]
        # Only a device that has ever reported can fall silent, and only while the hub could have heard it.
        silent = ~heard & (now_s - np.maximum(table.heard_s, self._unlinked_s) >= SILENT_FOR_S)
        found += [(table.record[row].id, SILENT) for row in np.flatnonzero(silent).tolist() if table.meter_boot[row]]
        found += [(heater_id, kind) for kind, ids in hub.findings() if kind != NOBODY_HOME for heater_id in ids]
        present = {
            (f"heater:{heater_id}", _printable(kind)): HEATER_TEXTS.get(kind, "The device raises this alarm.")
            for heater_id, kind in found
        }

        def is_judged(subject: str) -> bool:
            row = hub.rows.get(subject.removeprefix("heater:"))
            return subject.startswith("heater:") and (row is None or bool(heard[row]))

        alarms.update(present, [key for key in alarms.active if is_judged(key[0])])

    def _programs_problems(self) -> dict[tuple[str, str], str]:
        hub = self._hub.state
        own = [
            key for key, each in hub.schedule.programs.items() if each.enabled and hub.is_responsible_for(each.group)
        ]
        return {(f"program:{key}", NOT_WORKING): text for key in own if (text := hub.problem(key))}

    def _missed_limits(self, now_s: float) -> dict[tuple[str, str], str]:
        hub, met_s, text = self._hub.state, {}, "The limit has been missed for 15 minutes: too few heaters can wait."
        for name in [None, *hub.group_names(own_only=True)]:
            demand, scope = hub.schedule.demand(name, hub.clock.unix_s()), group_scope(name)
            # A limit of 0 on the heaters asks for all that comfort allows, so it cannot be missed.
            rooms_w = [limit.room_w for limit in demand.limits if limit.watts or limit.of_site]
            missed = rooms_w and not demand.watch and hub.shortfall_w(name) > 0 and hub.is_responsible_for(name)
            met_s[scope] = self._met_s.get(scope, now_s) if missed and hub.power_w(name) > min(rooms_w) else now_s
        self._met_s = met_s
        return {(scope, _SHORT): text for scope, since_s in met_s.items() if now_s - since_s >= SHORT_FOR_S}


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)
