"""The fleet or a group, as a running hub sees it now. A name of None is the whole fleet."""

from collections import defaultdict
from datetime import date
from typing import Any

from tankflex.control.limit import QUARTER_S
from tankflex.plan.quarters import day_starts_s
from tankflex.service import views
from tankflex.service.config.records import moment
from tankflex.service.live.limits import tightest
from tankflex.service.live.peers import Figures
from tankflex.service.live.state import HubState, weighted_mean
from tankflex.service.programs.constraints import Hour
from tankflex.service.scopes import group_scope

_WEIGHTS = {"up_s": "up_w", "down_s": "down_w", "charge": "heaters"}


def group_views(hub: HubState, names: list[str | None], own_only: bool = False) -> list[views.GroupView]:
    """Unless `own_only`, with the other workers' heaters, as they last told of them."""
    unix_s, found = hub.clock.unix_s(), []
    for name, own in zip(names, hub.figures(names), strict=True):
        others = (
            [] if own_only else [theirs for sums in hub.others() if (theirs := sums.figures.get(group_scope(name)))]
        )
        demand = hub.schedule.demand(name, unix_s)
        site = tightest([limit for limit in demand.limits if limit.of_site])
        view = views.GroupView(
            **(_combined([own, *others], demand.target_w) if others else dict(own)),
            group=name,
            limit_w=demand.limit_w,
            site_limit_w=site.watts if site else None,
            site_w=site.meter.value if site and site.meter else None,
            per_kwh=hub.schedule.per_kwh(name, unix_s),
            currency=hub.schedule.currency(name),
            watch_only=demand.watch,
        )
        found.append(view)
    return found


def _combined(shares: list[Figures], demanded_w: float | None) -> dict[str, Any]:
    fields: dict[str, Any] = {name: sum(getattr(each, name) or 0 for each in shares) for name in Figures.model_fields}
    for name, weight in _WEIGHTS.items():
        fields[name] = weighted_mean([(getattr(each, name), getattr(each, weight)) for each in shares])
    if demanded_w is not None or all(each.target_w is None for each in shares):
        fields["target_w"] = demanded_w
    return fields | {"shortfall_w": max(each.shortfall_w for each in shares)}


def live_view(hub: HubState, name: str | None) -> views.Live:
    hub.rows_in(name)
    points = [
        views.LivePoint(at=moment(at_s), power_w=round(now_w), baseline_w=round(free_w), limit_w=most_w, target_w=aim_w)
        for at_s, now_w, free_w, most_w, aim_w in hub.trace(name)
    ]
    return views.Live(points=points)


def hour_views(hub: HubState, program_id: str, scored: list[Hour]) -> list[views.RegulationHour]:
    """Where workers share a group, their bands are added, and their scores are weighted by those."""
    shares, hours = defaultdict(list), []
    for each in [*scored, *hub.bids(), *(bid for sums in hub.others() for bid in sums.bids)]:
        if each.program == program_id:
            shares[each.group, each.start_s].append(each)
    for (group, start_s), found in sorted(shares.items()):
        over = [each for each in found if each.accuracy is not None]
        names = ("accuracy", "delay", "precision") if over else ()
        parts = {name: weighted_mean([(getattr(each, name), each.band_w) for each in over]) for name in names}
        score, band_w = round(sum(parts.values()) / 3, 3) if parts else None, sum(each.band_w for each in found)
        hours.append(views.RegulationHour(group=group, start=moment(start_s), band_w=band_w, score=score, **parts))
    return hours


def next_step(hub: HubState, online: int) -> str | None:
    if not hub.group_names():
        return "Add a heater: flash a board with `tankflex flash`, or import a list with `tankflex heaters import`."
    if not online and not any(hub.heaters.meter_boot):
        return "No heater has reported yet. Power a board, and run `tankflex doctor` if it does not appear."
    if not hub.schedule.programs and not hub.schedule.events:
        return "The hub is learning, and holds no heater. Add a program, such as a peak limit or a tariff."
    return None


def plan_view(hub: HubState, name: str | None, day: date) -> views.PlanView:
    schedule, has_heaters = hub.schedule, len(hub.rows_in(name)) > 0
    plan, starts_s, quarters = schedule.plan(name, day), day_starts_s(day, schedule.zone).tolist(), []
    usual_w = [] if plan else [hub.usual_w(name, start_s) for start_s in starts_s[::4]]
    for place, start_s in enumerate(starts_s):
        demand = schedule.demand(name, start_s + QUARTER_S / 2)
        quarter = views.PlannedQuarter(
            start=moment(start_s),
            forecast_w=round(plan.forecast_w[place] if plan else usual_w[place // 4]),
            planned_w=round(plan.planned_w[place]) if plan else None,
            limit_w=demand.limit_w,
            target_w=demand.target_w,
            per_kwh=demand.per_kwh,
            waits_for_price=schedule.waits_until_s(demand, start_s) is not None,
        )
        quarters.append(quarter)
    wanted = any(each.of_peak for each in schedule.plan_inputs(name, day)) or any(
        q.per_kwh is not None for q in quarters
    )
    due = has_heaters and wanted and schedule.is_planned(name) and day in schedule.days_to_plan(hub.clock.unix_s())
    return views.PlanView(
        status="ready" if plan else "pending" if due else "none",
        extra_cold=plan.extra_cold if plan else None,
        saving=plan.saving if plan else None,
        quarters=quarters,
    )
