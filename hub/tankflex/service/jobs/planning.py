"""Keeps a plan for the day wherever a tariff or a comfort budget needs one."""

import asyncio
import hashlib
import json
import logging
import math
import os
import sys
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import numpy as np

from tankflex import Controller
from tankflex.control.limit import QUARTER_S
from tankflex.errors import UserError
from tankflex.plan import DayPlan
from tankflex.plan.quarters import day_starts_s
from tankflex.service.config import programs
from tankflex.service.config.records import FOREVER_S
from tankflex.service.jobs.store_sync import StoreSync
from tankflex.service.live.groups import Group, new_controller
from tankflex.service.live.hub import Hub
from tankflex.service.scopes import group_scope
from tankflex.service.store import history
from tankflex.service.tether import tethered

log = logging.getLogger(__name__)

LOOK_EVERY_S = 1
RETRY_AFTER_S = 600
PLAN_WITHIN_S = 3600
_PRICES_AFTER_QUARTERS = 48  # as far as a heater may wait past midnight
_SIZE_STEP = 1.05  # a group that has grown or shrunk by about this much is planned again
_PEAK_FIRST = 1e9  # a demand charge so high that prices get only what the lowest limit leaves of the budget


class Planning:
    def __init__(self, hub: Hub, store: StoreSync) -> None:
        self._hub = hub
        self._store = store
        self._failed: dict[str, tuple[str, float]] = {}

    async def run(self) -> None:
        seen = None
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            hub = self._hub
            if seen == (seen := (hub.schedule, hub.sharing.sees_all, hub.clock.unix_s() // 60)):
                continue
            scopes = {group_scope(name) for name in [None, *hub.groups]}
            hub.alarms.update({}, [key for key in hub.alarms.active if key[1] == "plan" and key[0] not in scopes])
            for day in hub.schedule.days_to_plan(hub.clock.unix_s()):
                for name in [None, *hub.groups]:
                    await self._keep_plan(name, day)

    async def _keep_plan(self, name: str | None, day: date) -> None:
        hub, scope = self._hub, group_scope(name)
        if (wishes := self._wishes(name, day)) is None:
            hub.alarms.set(scope, "plan", None)
            return
        digest = hashlib.sha256(json.dumps(wishes).encode()).hexdigest()[:16]
        start_s = int(day_starts_s(day, hub.schedule.zone)[0])
        failed_digest, failed_s = self._failed.get(scope, ("", 0.0))
        if hub.schedule.program_set.plans.get((scope, start_s), ("",))[0] == digest or (
            failed_digest == digest and hub.clock.steady_s() - failed_s < RETRY_AFTER_S
        ):
            return
        try:
            saved, share = self._controller(name).save(), hub.sharing.share(name)
            body = await _in_a_process(wishes | {"paid_peak_w": share * await self._paid_peak_w(name, day)}, saved)
            body = body if share == 1 else _scaled(DayPlan.from_json(body), 1 / share).to_json()
            await self._store.write(self._store.changes("hub").put_plan, scope, start_s, digest, body)
            await self._store.refresh()
        except UserError as error:
            self._failed[scope] = digest, hub.clock.steady_s()
            hub.alarms.set(scope, "plan", f"No plan could be made for {day}. {error}")
        else:
            hub.alarms.set(scope, "plan", None)
            log.info("Planned %s for %r.", day, scope)

    def _members(self, name: str | None) -> list[Group]:
        return [group for group in self._hub.groups.values() if name in (None, group.name)]

    def _wishes(self, name: str | None, day: date) -> dict[str, Any] | None:
        """All that the plan depends on, apart from what has been learned. None if no plan is needed."""
        hub, schedule = self._hub, self._hub.schedule
        if not schedule.is_planned(name) or not self._members(name) or not hub.sharing.speaks_for(name):
            return None
        starts_s = day_starts_s(day, schedule.zone)
        quarters = range(int(starts_s[0]), int(starts_s[-1]) + (_PRICES_AFTER_QUARTERS + 1) * QUARTER_S, QUARTER_S)
        prices = [(start_s, price) for start_s in quarters if (price := schedule.per_kwh(name, start_s)) is not None]
        tariff, budgets = schedule.nearest(name, programs.Tariff), schedule.own(name, programs.ComfortBudget)
        if not prices and not budgets:
            return None
        power_w = hub.sharing.nameplate_w(name) / hub.sharing.share(name)
        wishes = {"day": day.isoformat(), "prices": prices, "size": round(math.log(power_w, _SIZE_STEP))}
        if not budgets:
            return wishes | {"extra_cold": tariff[1].extra_cold if tariff else 0.1}
        budget = budgets[0][1]
        window = [each.isoformat() for each in budget.times()]
        charge = budget.demand_charge_per_kw or _PEAK_FIRST
        return wishes | {"extra_cold": budget.extra_cold, "window": window, "demand_charge_per_kw": charge}

    async def _paid_peak_w(self, name: str | None, day: date) -> float:
        """Under a demand charge, nothing is gained by keeping below the month's peak so far."""
        schedule = self._hub.schedule
        for _, budget in schedule.own(name, programs.ComfortBudget):
            if budget.demand_charge_per_kw:
                first_s = float(day_starts_s(day.replace(day=1), schedule.zone)[0])
                quarters = await self._store.read(history.read_quarters, group_scope(name), first_s, FOREVER_S)
                counted = [
                    each for each in quarters if budget.covers(datetime.fromtimestamp(each.start_s, schedule.zone))
                ]
                return max((each.energy_wh * 3600 / QUARTER_S for each in counted), default=0.0)
        return 0.0

    def _controller(self, name: str | None) -> Controller:
        """One that has all the heaters in question."""
        hub, members = self._hub, self._members(name)
        if len(members) == 1:
            return members[0].controller
        rows = np.concatenate([group.rows for group in members])
        plates = [hub.roster.records[row].nameplate() for row in rows.tolist()]
        whole = new_controller(plates, hub.settings)
        max(members, key=lambda group: len(group.rows)).learned().restore_shared(whole)
        for group in members:
            group.learned().restore_rows(whole, hub.roster.keys[rows])
        return whole


def _scaled(plan: DayPlan, factor: float) -> DayPlan:
    return replace(
        plan,
        forecast_w=[factor * each for each in plan.forecast_w],
        planned_w=[factor * each for each in plan.planned_w],
        limit_w=[each and factor * each for each in plan.limit_w],
    )


async def _in_a_process(wishes: dict[str, Any], controller: bytes) -> str:
    """A plan takes many seconds of CPU. In a process of its own, it neither slows control nor delays a stop."""
    pipe = asyncio.subprocess.PIPE
    command = tethered([sys.executable, "-P", "-m", "tankflex.service.jobs.plan_job"])
    try:
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            start_new_session=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    except OSError as error:
        raise UserError(f"The planner cannot be started: {error.strerror}.") from None
    try:
        async with asyncio.timeout(PLAN_WITHIN_S):
            output, errors = await process.communicate(json.dumps(wishes).encode() + b"\n" + controller)
    except TimeoutError:
        raise UserError("The planner took over an hour.") from None
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode:
        raise UserError("The planner has failed: " + errors.decode(errors="replace").strip().rpartition("\n")[2])
    return output.decode()
