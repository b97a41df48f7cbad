"""The one way in for the API and every integration: read the hub's state, and make changes that are recorded.

Call it from the daemon's event loop only. It checks no role: the API does that. A mistake raises a UserError, of the
kind NotFoundError, ConflictError or StoreError where one fits. A group of None is the whole fleet.
"""

import logging
from collections.abc import Callable, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from tankflex.errors import UserError
from tankflex.service import views
from tankflex.service.cluster.partition_leases import PartitionLeases, owner_url
from tankflex.service.config.records import FOREVER_S, TokenRecord, digest, moment
from tankflex.service.jobs.store_sync import StoreSync
from tankflex.service.live import inputs
from tankflex.service.live.accounts import BASELINE_METHOD, Quarter
from tankflex.service.live.alarms import HUB
from tankflex.service.live.hub import Hub
from tankflex.service.scopes import after_scope, event_scope, group_scope
from tankflex.service.store import history, lookups, state
from tankflex.service.store.changes import Changes
from tankflex.service.views import fleet_views, heater_views, results
from tankflex.service.views.record_views import alarm_view, change_view, event_view, token_view

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Console:
    def __init__(
        self,
        folder: Path,
        hub: Hub,
        store: StoreSync,
        is_linked: Callable[[], bool],
        partitions: PartitionLeases | None,
    ) -> None:
        self.folder = folder
        self.settings = hub.settings
        self.counts = hub.counts
        self._hub = hub
        self._store = store
        self._is_linked = is_linked
        self._partitions = partitions
        self.is_worker = partitions is not None

    async def change(
        self,
        who: str,
        action: Callable[Concatenate[Changes, Arguments], Result],
        *args: Arguments.args,
        **more: Arguments.kwargs,
    ) -> Result:
        """Such as `await console.change("home-assistant", Changes.boost, "flat-1", 7200)`.

        When this returns, the change is on the disk under the name `who`, and every view shows it.
        """
        result = await self._store.write(action, self._store.changes(who), *args, **more)
        name = getattr(action, "__name__", "change")
        log.info("%s by %r.", name, who, extra={"action": name, "who": who})
        await self._store.refresh()
        return result

    async def push_reading(self, program_id: str, value: float) -> None:
        """A measurement, which is used and not recorded."""
        self.program(program_id)
        try:
            self._hub.record_reading(program_id, value)
        except ValueError as error:
            raise UserError(f"{program_id} cannot use this: {error}.") from None
        if self._hub.peers.share_fleet and self._store.send:
            topic = f"{inputs.input_prefix(self.settings.fleet)}{program_id}/{inputs.READING}"
            await self._store.send([(topic, repr(value).encode())])

    def worker_urls(self) -> list[str]:
        return [self._partitions.url, *(each.url for each in self._partitions.others)] if self._partitions else []

    async def worker_for(self, heater_id: str, new_part: int | None = None) -> str | None:
        """Another worker's API, if the heater is not this one's to answer for. Empty while its part has no owner."""
        hub = self._hub
        sound = self._partitions is None or self._partitions.holds(hub.epochs)
        if sound and (heater_id in hub.places or new_part in hub.epochs):
            return None
        url = await self._store.read(owner_url, heater_id, new_part)
        if url and self._partitions and url == self._partitions.url:  # it was added through another worker a moment ago
            await self._store.refresh()
            return None if heater_id in hub.places else ""
        return url

    def revision(self) -> int:
        """Of the last change that the views show. The database may be a moment ahead."""
        return self._store.revision

    def sees_all(self) -> bool:
        """False while parts move between workers, when sums and groups may lack some heaters."""
        return self._hub.sharing.is_settled

    def set_alarm(self, kind: str, text: str | None) -> None:
        """Raise one of the hub's own alarms, or clear it with None."""
        self._hub.alarms.set(HUB, kind, text)

    def rated_w(self, group: str | None = None) -> float:
        """The sum of the nameplates."""
        hub = self._hub
        return float(hub.roster.power_w[fleet_views.rows_in(hub, group)].sum()) + sum(hub.peers.nameplates_w(group))

    def now_s(self) -> float:
        """The hub's Unix time, which in the demo is not the machine's."""
        return self._hub.clock.unix_s()

    def admit(self, secret: str) -> TokenRecord | None:
        token = self._store.tokens.get(digest(secret))
        return token if token and (token.expires_s is None or self.now_s() < token.expires_s) else None

    def health(self) -> views.Health:
        failing = {kind for kind in ("store", "controller", "step", "parts") if (HUB, kind) in self._hub.alarms.active}
        store, control = "store" not in failing, failing <= {"store"}
        return views.Health(
            ok=self._is_linked() and store and control, broker=self._is_linked(), store=store, control=control
        )

    def fleet(self, group: str | None = None) -> views.FleetView:
        return views.FleetView(
            **dict(fleet_views.group_views(self._hub, [group])[0]),
            now=moment(self.now_s()),
            alarms=len(self._hub.alarms.active) + sum(each.alarms for each in self._hub.peers.sums()),
            dropped=dict(self.counts.dropped),
            baseline_method=BASELINE_METHOD,
            next_step=fleet_views.next_step(self._hub),
        )

    def groups(self) -> list[views.GroupView]:
        return fleet_views.group_views(self._hub, [*sorted(self._hub.groups.keys() | self._hub.peers.groups())])

    def own_groups(self) -> list[views.GroupView]:
        """Without the other workers' heaters."""
        return fleet_views.own_views(self._hub, [*sorted(self._hub.groups)])

    def live(self, group: str | None = None) -> views.Live:
        return fleet_views.live_view(self._hub, group)

    def plan(self, group: str | None = None, day: date | None = None) -> views.PlanView:
        today = datetime.fromtimestamp(self.now_s(), self._hub.schedule.zone).date()
        if day is not None and abs((day - today).days) > 1:
            raise UserError("Plans are kept at hand for yesterday, today and tomorrow.")
        return fleet_views.plan_view(self._hub, group, day or today)

    def heater(self, heater_id: str) -> views.HeaterView:
        return heater_views.heater_views(self._hub, [heater_views.row_of(self._hub, heater_id)])[0]

    def heaters(
        self,
        group: str | None = None,
        ids: Sequence[str] | None = None,
        state: views.HeaterState | None = None,
        search: str = "",
        order: views.HeaterOrder = "id",
        offset: int = 0,
        limit: int | None = None,
    ) -> views.HeaterPage:
        """Control waits while this works, at about 50 ms for each thousand heaters returned."""
        rows = fleet_views.rows_in(self._hub, group)
        if ids is not None:
            rows = rows[np.isin(rows, [self._hub.places.get(heater_id, -1) for heater_id in ids])]
        return heater_views.heater_page(self._hub, rows, state, search, order, offset, limit)

    def habits(self, heater_id: str) -> views.Habits:
        return heater_views.habits(self._hub, heater_views.row_of(self._hub, heater_id))

    def programs(self) -> list[views.ProgramView]:
        return [self.program(program_id) for program_id in self._hub.schedule.programs]

    def program(self, program_id: str) -> views.ProgramView:
        return fleet_views.program_view(self._hub, program_id)

    async def alarms(self, heater_id: str | None = None, cleared: bool = False, limit: int = 100) -> views.AlarmList:
        """Those that stand, with the hub's own first; or else the latest that have cleared."""
        subject = heater_id and f"heater:{heater_id}"
        if cleared:
            found = await self._store.read(state.read_alarms, False, subject, limit)
        else:
            found = [alarm for alarm in self._hub.alarms.active.values() if subject in (None, alarm.subject)]
            found.sort(key=lambda alarm: (alarm.subject.startswith("heater:"), -alarm.raised_s))
        return views.AlarmList(total=len(found), alarms=[alarm_view(each) for each in found[:limit]])

    async def heater_history(self, heater_id: str, since_s: float, until_s: float) -> views.HeaterHistory:
        record = self._hub.roster.records[heater_views.row_of(self._hub, heater_id)]
        return heater_views.history(record, await self._store.read(history.read_readings, record.key, since_s, until_s))

    async def fleet_history(self, since_s: float, until_s: float, group: str | None = None) -> views.FleetHistory:
        fleet_views.members(self._hub, group)
        return results.fleet_history(await self._quarters(group_scope(group), since_s, until_s))

    async def events(self, limit: int, offset: int = 0, begun: bool = False) -> list[views.EventView]:
        now_s = self.now_s()
        found = await self._store.read(lookups.read_events, now_s, limit, offset, begun)
        return [event_view(each, now_s) for each in found]

    async def event(self, event_id: str) -> views.EventView:
        return event_view(await self._store.read(lookups.read_event, event_id), self.now_s())

    async def event_results(self, event_id: str) -> views.EventResults:
        event = await self.event(event_id)
        during, after = [await self._quarters(name(event_id), 0, FOREVER_S) for name in (event_scope, after_scope)]
        return results.event_results(event, during, after, fleet_views.currency(self._hub, event.group))

    async def months(self, count: int = 12, group: str | None = None) -> views.MonthList:
        fleet_views.members(self._hub, group)
        zone = self._hub.schedule.zone
        now = datetime.fromtimestamp(self.now_s(), zone)
        year, month = divmod(now.year * 12 + now.month - count, 12)
        quarters = await self._quarters(
            group_scope(group), datetime(year, month + 1, 1, tzinfo=zone).timestamp(), FOREVER_S
        )
        currency = fleet_views.currency(self._hub, group)
        return await self._store.read(lambda _: results.month_results(quarters, zone, currency))

    async def tokens(self) -> list[views.TokenView]:
        return [token_view(token) for token in await self._store.read(lookups.read_tokens)]

    async def changes(
        self, limit: int = 100, before: int | None = None, subject: str | None = None
    ) -> views.ChangeList:
        rows = await self._store.read(lookups.read_changes, limit, before, subject)
        return views.ChangeList(changes=[change_view(row) for row in rows])

    async def _quarters(self, scope: str, since_s: float, until_s: float) -> list[Quarter]:
        return await self._store.read(history.read_quarters, scope, since_s, until_s, self._hub.accounts.unsaved())
