"""Decides in which accounts a step belongs: the fleet's, each group's, and those of events."""

import numpy as np

from tankflex.control.inputs import LONGEST_STEP_S
from tankflex.model.arrays import Bools, Ints
from tankflex.model.tank import WH_PER_L_K
from tankflex.service.live.accounts import Accounts, Interval
from tankflex.service.live.fleet import Readings
from tankflex.service.live.roster import Roster
from tankflex.service.live.schedule import Schedule
from tankflex.service.live.steering import Steering
from tankflex.service.scopes import FLEET, after_scope, event_scope, group_scope
from tankflex_protocol.messages import MAX_POWER_W

AFTER_EVENT_S = 3 * 3600


class Bookkeeper:
    def __init__(self, accounts: Accounts, roster: Roster, steering: Steering) -> None:
        self._accounts = accounts
        self._roster = roster
        self._steering = steering
        self._last_s: float | None = None
        self._limits_w: dict[str | None, float | None] = {}

    def book(self, schedule: Schedule, readings: Readings, away: Bools, now_s: float, unix_s: float) -> None:
        """Call this after each step. It books the time before, under the limits and prices that held then."""
        step_s = 0.0 if self._last_s is None else min(now_s - self._last_s, LONGEST_STEP_S)
        groups, middle_s = self._steering.groups, unix_s - step_s / 2
        rows: dict[str | None, Ints | slice] = {None: slice(None)}
        rows |= {name: group.rows for name, group in groups.items()}
        if step_s > 0 and groups:
            names: dict[str, str | None] = {group_scope(name): name for name in rows}
            for event in schedule.program_set.events:
                if event.group not in rows or event.start == event.end:
                    continue
                if event.runs_at(middle_s):
                    names[event_scope(event.id)] = event.group
                elif 0 <= middle_s - event.end.timestamp() < AFTER_EVENT_S:
                    names[after_scope(event.id)] = event.group
            scopes = {
                scope: (rows[name], self._limits_w.get(name), self._steering.sharing.share(name))
                for scope, name in names.items()
            }
            past = self._interval(schedule, readings, away, step_s, middle_s)
            self._accounts.book(unix_s, past, self._roster.keys, scopes)

        power_w = np.nan_to_num(readings.power_w)
        baseline_w = self._accounts.tallies.baseline_w(power_w)
        self._last_s, self._limits_w = now_s, {}
        for name, its_rows in rows.items():
            demand = self._steering.demand if name is None else groups[name].demand
            self._limits_w[name] = demand.limit_w
            if readings.heard[its_rows].any():
                others = self._steering.sharing.peers.figures(name)
                powers_w = (
                    float(power_w[its_rows].sum()) + sum(each.power_w for each in others),
                    float(baseline_w[its_rows].sum()) + sum(each.baseline_w for each in others),
                )
                self._accounts.trace(
                    group_scope(name), (unix_s, *powers_w, demand.limit_w, self._steering.target_w(name))
                )

    def forget(self, schedule: Schedule, group: str) -> None:
        """Drop the unsaved sums that hold this group's heaters alone."""
        only = len(self._steering.groups) == 1
        scopes = [group_scope(group), *([FLEET] if only else [])]
        for event in schedule.program_set.events:
            if only or event.group == group:
                scopes += [event_scope(event.id), after_scope(event.id)]
        for scope in scopes:
            self._accounts.forget(scope)

    def _interval(
        self, schedule: Schedule, readings: Readings, away: Bools, step_s: float, middle_s: float
    ) -> Interval:
        roster, estimates = self._roster, self._steering.estimates
        heard = readings.heard & ~np.isnan(estimates.mean_c)
        mean_c = np.nan_to_num(estimates.mean_c)
        believable = readings.energy_wh <= MAX_POWER_W * (step_s + LONGEST_STEP_S) / 3600
        per_kwh = np.full(len(heard), np.nan)
        for group in self._steering.groups.values():
            if (price := schedule.per_kwh(group.name, middle_s)) is not None:
                per_kwh[group.rows] = price
        return Interval(
            step_s,
            heard,
            held=heard & ~readings.closed & ~away,
            would_hold=estimates.wish_open & estimates.watched,
            energy_wh=np.where(believable, readings.energy_wh, np.nan_to_num(readings.power_w) * step_s / 3600),
            element_w=estimates.element_w,
            band_wh=roster.band_wh,
            owed_wh=(roster.high_c - mean_c) * roster.volume_l * WH_PER_L_K * estimates.calling,
            mean_c=mean_c,
            floor_c=np.nan_to_num(estimates.floor_c),
            per_kwh=per_kwh,
        )
