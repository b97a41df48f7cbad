"""Looks over the heaters and the programs for what a person should be told."""

import logging
import math

import numpy as np

from tankflex.estimate.findings import NOBODY_HOME
from tankflex.service.config import programs
from tankflex.service.live.alarms import HEATER_TEXTS, HUB, SILENT
from tankflex.service.live.hub import Hub
from tankflex.service.scopes import group_scope

log = logging.getLogger(__name__)

SUMMARY_EVERY_S = 900
SILENT_FOR_S = 900
SHORT_FOR_S = 900
BROKER_AWAY_FOR_S = 60
_MOST_ALARMS_A_DEVICE = 10
_PROGRAM = "not-working"
_SHORT = "limit-missed"


class AlarmMonitor:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._linked_s = self._unlinked_s = hub.clock.steady_s()
        self._summarised_s = -math.inf
        self._met_s: dict[str, float] = {}

    def look(self, linked: bool) -> None:
        hub, now_s = self._hub, self._hub.clock.steady_s()
        if linked:
            self._linked_s = now_s
        else:
            self._unlinked_s = now_s
        text = "The hub cannot reach the broker. Heaters run freely once their leases end."
        hub.alarms.set(HUB, "broker", text if now_s - self._linked_s >= BROKER_AWAY_FOR_S else None)
        self._look_at_heaters(now_s)
        if hub.sharing.is_settled:
            present = self._programs_problems() | self._missed_limits(now_s)
            hub.alarms.update(present, [key for key in hub.alarms.active if key[1] in (_PROGRAM, _SHORT)])
        if now_s - self._summarised_s >= SUMMARY_EVERY_S:
            self._summarise(now_s)

    def _summarise(self, now_s: float) -> None:
        readings, limit_w = self._hub.fleet.peek(now_s), self._hub.steering.demand.limit_w
        if readings.heard.any():
            self._summarised_s = now_s
            log.info(
                "%d of %d heaters report, %d held, %.1f kW%s.",
                readings.heard.sum(),
                readings.heard.size,
                (readings.heard & self._hub.fleet.leased).sum(),
                np.nansum(readings.power_w) / 1000,
                "" if limit_w is None else f"; limit {limit_w / 1000:.1f} kW",
            )

    def _look_at_heaters(self, now_s: float) -> None:
        hub, records = self._hub, self._hub.roster.records
        heard, found = hub.fleet.peek(now_s).heard, []
        for index, kinds in enumerate(hub.fleet.alarms):
            if kinds and heard[index]:
                found += [(records[index].id, kind) for kind in kinds[:_MOST_ALARMS_A_DEVICE]]
        # Only a device that has ever reported can fall silent, and only while the hub could have heard it.
        quiet_s = now_s - np.maximum(hub.fleet.heard_s, self._unlinked_s)
        silent = np.flatnonzero(~heard & (quiet_s >= SILENT_FOR_S)).tolist()
        found += [(records[index].id, SILENT) for index in silent if hub.meters.boots[index]]
        for group in hub.groups.values():
            for kind, ids in group.controller.findings().items():
                found += [(heater_id, kind) for heater_id in ids if kind != NOBODY_HOME]
        present = {
            (f"heater:{heater_id}", _printable(kind)): HEATER_TEXTS.get(kind, "The device raises this alarm.")
            for heater_id, kind in found
        }

        def is_judged(subject: str) -> bool:
            index = hub.places.get(subject.removeprefix("heater:"))
            return subject.startswith("heater:") and (index is None or bool(heard[index]))

        hub.alarms.update(present, [key for key in hub.alarms.active if is_judged(key[0])])

    def _programs_problems(self) -> dict[tuple[str, str], str]:
        hub = self._hub
        problems = hub.steering.problems | hub.inputs.problems
        for program_id, program in hub.schedule.programs.items():
            if not program.enabled or not hub.sharing.speaks_for(program.group):
                problems.pop(program_id, None)
            elif program.group is not None and program.group not in hub.groups.keys() | hub.peers.groups():
                problems[program_id] = "No heater is in its group any more."
            elif (
                isinstance(program, programs.Tariff) and hub.schedule.per_kwh(program.group, hub.clock.unix_s()) is None
            ):
                problems.setdefault(program_id, "It has no price for now, so no heater waits for one. Send it prices.")
        return {(f"program:{key}", _PROGRAM): text for key, text in problems.items() if key in hub.schedule.programs}

    def _missed_limits(self, now_s: float) -> dict[tuple[str, str], str]:
        hub, met_s, text = self._hub, {}, "The limit has been missed for 15 minutes: too few heaters can wait."
        for name in [None, *hub.groups]:
            demand = hub.steering.demand if name is None else hub.groups[name].demand
            # A limit of 0 asks for all that comfort allows, so it cannot be missed.
            missed = demand.limit_w != 0 and (demand.limit or demand.site_limit) and not demand.watch
            missed = missed and hub.steering.shortfall_w(name) > 0 and hub.sharing.speaks_for(name)
            scope = group_scope(name)
            met_s[scope] = self._met_s.get(scope, now_s) if missed else now_s
        self._met_s = met_s
        return {(scope, _SHORT): text for scope, since_s in met_s.items() if now_s - since_s >= SHORT_FOR_S}


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)
