"""Works out from the programs, events and plans what is asked of a group, or of the whole fleet, at one time."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Literal, TypeVar
from zoneinfo import ZoneInfo

from tankflex.control.limit import QUARTER_S
from tankflex.plan import DayPlan
from tankflex.plan.quarters import day_starts_s
from tankflex.service.config import programs
from tankflex.service.config.programs import Event, Program
from tankflex.service.config.settings import Settings
from tankflex.service.scopes import group_scope

Kind = TypeVar("Kind")


@dataclass(frozen=True)
class ProgramSet:
    """All that bears on the days around now."""

    programs: dict[str, Program] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    """The one that was changed last comes last."""
    prices: dict[str, dict[int, float]] = field(default_factory=dict)
    """By program, and by the start of a quarter-hour."""
    plans: dict[tuple[str, int], tuple[str, DayPlan]] = field(default_factory=dict)
    """By scope and start: a digest of the inputs, and the plan."""


@dataclass(frozen=True)
class Cause:
    source: Literal["program", "event"]
    id: str
    kind: str
    name: str
    until_s: float | None


@dataclass(frozen=True)
class Order:
    amount: float
    cause: Cause


@dataclass
class Demand:
    limit: Order | None = None
    site_limit: Order | None = None
    target: Order | None = None
    wait: Order | None = None
    reserve: tuple[Cause, Event] | None = None
    regulation: tuple[Cause, programs.Regulation] | None = None
    droop: tuple[Cause, programs.Droop] | None = None
    watch: bool = False
    load_up: bool = False

    @property
    def limit_w(self) -> float | None:
        return None if self.limit is None else self.limit.amount

    @property
    def target_w(self) -> float | None:
        return None if self.target is None else self.target.amount

    @property
    def is_tracked(self) -> bool:
        """Whether it asks for a certain power, and not only for less."""
        return bool(self.target or self.reserve or self.regulation)

    def cap(self, order: Order) -> None:
        self.limit = lower(self.limit, order)


class Schedule:
    """In every call, a group of None is the whole fleet."""

    def __init__(self, settings: Settings, program_set: ProgramSet) -> None:
        self.zone = ZoneInfo(settings.timezone)
        self.program_set = program_set
        self.programs = program_set.programs
        self._by_group: dict[str | None, dict[str, Program]] = defaultdict(dict)
        for program_id, program in self.programs.items():
            if program.enabled:
                self._by_group[program.group][program_id] = program
        self._events: dict[str | None, list[Event]] = defaultdict(list)
        for event in program_set.events:
            self._events[event.group].append(event)

    def own(self, group: str | None, kind: type[Kind]) -> list[tuple[str, Kind]]:
        """The enabled programs of one kind that name exactly this group."""
        return [(key, each) for key, each in self._by_group.get(group, {}).items() if isinstance(each, kind)]

    def nearest(self, group: str | None, kind: type[Kind]) -> tuple[str, Kind] | None:
        """The group's own program of this kind, or else the fleet's."""
        return next(iter(self.own(group, kind) or self.own(None, kind)), None)

    def is_planned(self, group: str | None) -> bool:
        priced = any(event.kind == "price" for event in self._events.get(group, ()))
        return bool(priced or self.own(group, programs.Tariff) or self.own(group, programs.ComfortBudget))

    def plan(self, group: str | None, day: date) -> DayPlan | None:
        found = self.program_set.plans.get((group_scope(group), int(day_starts_s(day, self.zone)[0])))
        return found[1] if found and self.is_planned(group) else None

    def per_kwh(self, group: str | None, unix_s: float) -> float | None:
        """The price of the quarter-hour that holds this time, if it is known."""
        start_s = int(unix_s // QUARTER_S * QUARTER_S)
        for event in reversed(self._events_for(group)):
            if event.kind == "price" and event.runs_at(start_s + QUARTER_S / 2):
                return event.per_kwh
        if (found := self.nearest(group, programs.Tariff)) is None:
            return None
        program_id, tariff = found
        if (pushed := self.program_set.prices.get(program_id, {}).get(start_s)) is not None:
            return pushed
        local = datetime.fromtimestamp(start_s, self.zone)
        fixed: list[float | None] = [
            tariff.base_per_kwh,
            *(each.per_kwh for each in tariff.windows if each.covers(local)),
        ]
        return fixed[-1]

    def demand(self, group: str | None, unix_s: float) -> Demand:
        """A group also obeys the fleet's limits and target, which are not in its own demand."""
        local = datetime.fromtimestamp(unix_s, self.zone)
        demand = Demand(watch=self.nearest(group, programs.Watch) is not None)
        for event in self._events_for(group):
            demand.load_up |= event.kind == "load-up" and event.runs_at(unix_s)
        for program_id, program in self._by_group.get(group, {}).items():
            if isinstance(program, programs.SiteLimit) and program.covers(local):
                order = Order(program.limit_w, _cause(program_id, program, local))
                demand.site_limit = lower(demand.site_limit, order)
            elif isinstance(program, programs.PeakLimit) and program.covers(local) and not demand.load_up:
                demand.cap(Order(program.limit_w, _cause(program_id, program, local)))
            elif isinstance(program, programs.Regulation) and program.covers(local):
                demand.regulation = _cause(program_id, program, local), program
            elif isinstance(program, programs.Droop) and program.covers(local):
                demand.droop = _cause(program_id, program, local), program
        if not demand.load_up:
            self._follow_plans(demand, group, local)
        for event in self._events.get(group, ()):
            if event.runs_at(unix_s):
                order = Order(
                    event.power_w or 0.0, Cause("event", event.id, event.kind, event.name, event.end.timestamp())
                )
                if event.kind == "shed":
                    demand.cap(order)
                elif event.kind == "target":
                    demand.target = order
                elif event.kind == "reserve":
                    demand.reserve = order.cause, event
        return demand

    def _events_for(self, group: str | None) -> list[Event]:
        """The fleet's, and then the group's own."""
        return self._events.get(None, []) + self._events.get(group, [])

    def _follow_plans(self, demand: Demand, group: str | None, local: datetime) -> None:
        unix_s, own = local.timestamp(), self.plan(group, local.date())
        for program_id, budget in self.own(group, programs.ComfortBudget):
            if own and budget.covers(local) and (limit_w := own.orders(unix_s).get("limit_w")) is not None:
                demand.cap(Order(limit_w, _cause(program_id, budget, local)))
        plan = own if self.is_planned(group) else self.plan(None, local.date())
        wait = plan and plan.orders(unix_s).get("wait_l_per_kwh_h")
        if plan and wait and self.per_kwh(group, unix_s) is not None:
            ahead = plan.wait_l_per_kwh_h[int((unix_s - plan.start_s) // QUARTER_S) :]
            until_s = (unix_s // QUARTER_S + [*ahead, None].index(None)) * QUARTER_S
            found = self.nearest(group, programs.Tariff)
            program_id, name = (found[0], found[1].name) if found else ("prices", "")
            demand.wait = Order(wait, Cause("program", program_id, "tariff", name, until_s))

    def days_to_plan(self, unix_s: float) -> list[date]:
        """Today, and tomorrow during the last hour."""
        local = datetime.fromtimestamp(unix_s, self.zone)
        return sorted({local.date(), (local + timedelta(hours=1)).date()})


def _cause(program_id: str, program: Program, local: datetime) -> Cause:
    until_s = program.end_s(local) if isinstance(program, programs.Window) else None
    return Cause("program", program_id, program.kind, program.name, until_s)


def lower(first: Order | None, second: Order) -> Order:
    return first if first is not None and first.amount < second.amount else second
