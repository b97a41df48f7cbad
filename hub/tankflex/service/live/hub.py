"""The hub without its sockets and its database: messages in, a step of control, messages out."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tankflex.model.arrays import Bools, Ints
from tankflex.service.clock import Clock
from tankflex.service.config.records import HeaterRecord
from tankflex.service.config.settings import Settings
from tankflex.service.live import inputs
from tankflex.service.live.accounts import Accounts, Tallies
from tankflex.service.live.alarms import HUB, Alarms
from tankflex.service.live.away import Aways
from tankflex.service.live.bookkeeper import Bookkeeper
from tankflex.service.live.counts import Counts
from tankflex.service.live.fleet import Fleet
from tankflex.service.live.grid_services import Hour
from tankflex.service.live.groups import Group, regroup
from tankflex.service.live.learned import Learned
from tankflex.service.live.leases import Leases
from tankflex.service.live.meters import Meter, Meters
from tankflex.service.live.peers import Peers
from tankflex.service.live.reception import Reception
from tankflex.service.live.roster import Roster
from tankflex.service.live.rows import append_rows, keep_rows
from tankflex.service.live.schedule import ProgramSet, Schedule
from tankflex.service.live.sharing import Sharing
from tankflex.service.live.steering import Estimates, Steering
from tankflex.service.live.thresholds import Thresholds
from tankflex_protocol import messages, topics
from tankflex_protocol.droop import encode_droop

log = logging.getLogger(__name__)

REPEAT_WARNING_AFTER_S = 600

Outgoing = list[tuple[str, bytes]]


class Hub:
    """Its parts keep one row for each heater, all in the order of `ids`."""

    def __init__(self, settings: Settings, epoch: int | None, clock: Clock, rng: np.random.Generator) -> None:
        """With an epoch, it has all the parts. Without, it is a worker, and has none until it is given some."""
        self.settings = settings
        self.clock = clock
        self.counts = Counts()
        self.schedule = Schedule(settings, ProgramSet())
        self.groups: dict[str, Group] = {}
        self.places: dict[str, int] = {}
        """Each id's row."""
        self.alarms = Alarms(clock.unix_s)
        self.inputs = inputs.Inputs()
        self.accounts = Accounts()
        self.request_step: Callable[[], None] = lambda: None
        """Asks for a step now, as something has changed that should not wait for the next."""
        self.is_worker = epoch is None
        self.epochs = {} if epoch is None else dict.fromkeys(range(topics.PARTS), epoch)
        """By part, for those that it has."""
        self.peers = Peers(settings.fleet, settings.control.step_s, clock, self.epochs)
        self._rng = rng
        self._by_row = self._new_rows([])
        self.roster, self.fleet, self.leases, self.meters, self.aways, self._thresholds, self.estimates, tallies = (
            self._by_row
        )
        self.accounts.tallies = tallies
        self.hours: list[Hour] = []
        """Every hub's scored hours of regulation lately, as last read from the database."""
        self.sharing = Sharing(self.groups, self.roster, self.inputs, self.peers)
        self.steering = Steering(self.groups, self.estimates, self.inputs, self.sharing)
        self._reception = Reception(self.fleet, self.leases, self.meters, self.counts, self.drop)
        self._bookkeeper = Bookkeeper(self.accounts, self.roster, self.steering)
        self._input_prefix = inputs.input_prefix(settings.fleet)
        self._quiet_until_s: dict[str, float] = {}

    @property
    def ids(self) -> list[str]:
        return list(self.places)

    @property
    def filters(self) -> list[str]:
        fleet, leaves = self.settings.fleet, (topics.REPORT, topics.STATUS)
        pushed = [f"{self._input_prefix}+/{leaf}" for leaf in (inputs.PRICES, inputs.READING)]
        if not self.is_worker:
            return [topics.fleet_filter(fleet, leaf) for leaf in leaves] + pushed
        own = [f"{topics.ROOT}/{fleet}/{part:02d}/+/{leaf}" for part in sorted(self.epochs) for leaf in leaves]
        return [*own, *pushed, self.peers.prefix + "+"]

    def acquire_partitions(self, epochs: Mapping[int, int]) -> None:
        """Call this just before their heaters are enrolled."""
        self.epochs.update(epochs)
        self.sharing.wait_for_devices(self.clock.steady_s())

    def release_partitions(self, parts: Collection[int]) -> None:
        """Leave these parts to another worker, with their leases and alarms as they stand."""
        self.accounts.close_quarter(self.roster.keys)
        going = [record._replace(retired=True) for record in self.roster.records if record.part in parts]
        self.enrol(going)
        subjects = {f"heater:{record.id}" for record in going}
        self.alarms.active = {key: alarm for key, alarm in self.alarms.active.items() if key[0] not in subjects}
        for part in parts:
            self.epochs.pop(part, None)

    def enrol(
        self, records: Sequence[HeaterRecord], learned: Sequence[tuple[str, Learned]] = (), meters: Sequence[Meter] = ()
    ) -> Outgoing:
        """Take up heaters that are new, changed or retired, with what was stored of the new. Returns their polls."""
        leaving, joining, arriving, gone = [], [], [], []
        readdressed = False
        for record in records:
            index = self.places.get(record.id)
            old = None if index is None else self.roster.records[index]
            if index is not None and old is not None:
                if record.key != old.key:
                    self._forget(old)
                if record.retired:
                    leaving.append(old)
                    gone.append(index)
                    continue
                if (record.key, record.group, record.nameplate()) != (old.key, old.group, old.nameplate()):
                    leaving.append(old)
                    joining.append(record)
                    self._thresholds.want(np.array([index]), np.nan, np.nan)
                readdressed |= record.part != old.part
                if record.away_until_s != old.away_until_s:
                    self.aways.ask_soon(index)
                self.roster.put(index, record)
            elif not record.retired:
                joining.append(record)
                arriving.append(record)
        if leaving or joining or readdressed:
            regroup(self.groups, self.settings, leaving, joining, learned)
            self._rearrange(gone, arriving)
        if meters:
            for meter, index in zip(meters, self.rows_of([meter.key for meter in meters]).tolist(), strict=True):
                self.meters.restore(index, meter)
        return [(self.roster.prefixes[self.places[record.id]] + topics.POLL, b"") for record in arriving]

    def rows_of(self, keys: Sequence[int] | Ints) -> Ints:
        """-1 for a key that no heater has."""
        if not len(self.roster.keys):
            return np.full(len(keys), -1)
        order = np.argsort(self.roster.keys)
        rows = order[np.searchsorted(self.roster.keys, keys, sorter=order) % len(order)]
        return np.where(self.roster.keys[rows] == keys, rows, -1)

    def polls(self, unheard: bool = False) -> Outgoing:
        known = zip(self.roster.prefixes, self.fleet.boots, strict=True)
        return [(prefix + topics.POLL, b"") for prefix, boot in known if not (unheard and boot)]

    def handle_message(self, topic: str, payload: bytes, retained: bool) -> None:
        """Use a message, or count it and drop it."""
        if topic.startswith(self._input_prefix):
            self._take_input(topic, payload, retained)
        elif topic.startswith(self.peers.prefix) and not retained:
            try:
                if self.peers.handle_message(topic.removeprefix(self.peers.prefix), payload) or self.sharing.can_go_on:
                    self.request_step()
            except ValueError as error:
                self.drop("malformed", topic, str(error))
        else:
            self._reception.take(topic, payload, retained, self.clock.steady_s())

    def record_reading(self, program_id: str, value: float) -> None:
        """Raises ValueError, with the reason, if the program cannot use it."""
        if self.inputs.record_reading(program_id, self.schedule.programs.get(program_id), value, self.clock.steady_s()):
            self.request_step()

    def step(self) -> Outgoing:
        """Decide, and return what to send now. A group whose controller fails gets nothing, and its leases run out."""
        now_s, unix_s = self.clock.steady_s(), self.clock.unix_s()
        self.counts.steps += 1
        self._reception.catch_up()
        roster, estimates, readings = self.roster, self.estimates, self.fleet.read(now_s)
        reachable, opted_out = readings.heard & ~self.leases.outbid, unix_s < roster.opt_out_until_s
        away = unix_s < roster.off_until_s
        reheating = ~away & (unix_s < roster.away_until_s)
        left_alone = opted_out | reheating | (unix_s < roster.boost_until_s)
        willing = reachable & readings.available & ~left_alone & ~self.fleet.tripped
        closed = readings.closed | (~readings.heard & self.leases.run_out(now_s))
        seen = replace(readings, closed=closed, available=willing & ~away)
        failed = self._note_failures(self.steering.step(self.schedule, seen, now_s, unix_s))
        self._bookkeeper.book(self.schedule, readings, away, now_s, unix_s)
        if self.leases.outbid.any() and self._due("outbid"):
            heater_id = roster.records[int(self.leases.outbid.argmax())].id
            log.warning("Heater %s obeys a hub that started later. Stop that hub, then restart this one.", heater_id)

        outgoing = self.sharing.for_peers()
        outgoing += self.aways.requests(away & ~opted_out & ~estimates.watched, reachable, now_s, unix_s)
        away = unix_s < roster.off_until_s  # a device may just have ended one
        self._thresholds.commit(self.steering, readings.heard, now_s)
        droops = self._thresholds.messages(reachable, ~left_alone & ~estimates.watched & ~failed, opted_out, now_s)
        outgoing += [(roster.prefixes[index] + topics.DROOP, encode_droop(droop)) for index, droop in droops]
        if self.sharing.can_go_on:
            self.request_step()
        wish_open = self.fleet.leased if self.sharing.moving else estimates.wish_open  # relays then stay as they are
        hold = np.where(away, self.fleet.away_s > 0, wish_open) & willing & ~estimates.watched
        # Any command would end a trip.
        commands = self.leases.commands(hold, replace(readings, heard=reachable & ~failed & ~self.fleet.tripped), now_s)
        self.counts.commands += len(commands)
        return outgoing + [(roster.prefixes[i] + topics.COMMAND, messages.encode_command(c)) for i, c in commands]

    def drop(self, kind: str, topic: str, reason: str) -> None:
        self.counts.dropped[kind] += 1
        if self._due(kind):
            log.warning(
                "Dropped a message on %r: %s (%d %s so far).", topic[:120], reason, self.counts.dropped[kind], kind
            )

    def _new_rows(
        self, records: Sequence[HeaterRecord]
    ) -> tuple[Roster, Fleet, Leases, Meters, Aways, Thresholds, Estimates, Tallies]:
        count = len(records)
        roster, fleet = Roster(self.settings.fleet, records), Fleet(count)
        epochs = np.array([self.epochs[record.part] for record in records], dtype=np.int64)
        leases = Leases(fleet, epochs, self.settings.control.step_s, self._rng, fence=self.is_worker)
        aways, thresholds = Aways(roster, fleet), Thresholds(fleet, leases)
        return roster, fleet, leases, Meters(count), aways, thresholds, Estimates(count), Tallies(count)

    def _rearrange(self, gone: list[int], arriving: list[HeaterRecord]) -> None:
        kept = np.delete(np.arange(len(self.places)), gone)
        for owner, fresh in zip(self._by_row, self._new_rows(arriving), strict=True):
            if gone:
                keep_rows(owner, kept)
            append_rows(owner, fresh)
        self.places = {record.id: index for index, record in enumerate(self.roster.records)}
        self._reception.rows = {prefix: index for index, prefix in enumerate(self.roster.prefixes)}
        order = np.argsort(self.roster.keys)
        for group in self.groups.values():
            group.rows = order[np.searchsorted(self.roster.keys, group.keys, sorter=order)]

    def _forget(self, erased: HeaterRecord) -> None:
        """Drop what is at hand of a household. Its lease stays known, so that it can still be ended."""
        index = self.places[erased.id]
        for owner, fresh in (
            (self.meters, Meters(1)),
            (self.estimates, Estimates(1)),
            (self.accounts.tallies, Tallies(1)),
        ):
            for name, rows in vars(fresh).items():
                getattr(owner, name)[index] = rows[0]
        for key in [key for key in self.alarms.active if key[0] == f"heater:{erased.id}"]:
            del self.alarms.active[key]
        if len(self.groups[erased.group].keys) == 1:
            self._bookkeeper.forget(self.schedule, erased.group)

    def _take_input(self, topic: str, payload: bytes, retained: bool) -> None:
        program_id, _, leaf = topic.removeprefix(self._input_prefix).rpartition("/")
        if len(payload) > (inputs.MAX_PRICES_BYTES if leaf == inputs.PRICES else messages.MAX_PAYLOAD_BYTES):
            self.drop("oversized", topic, "it is too long")
        elif program_id not in self.schedule.programs:
            self.drop("unknown", topic, "no program has this id")
        elif leaf == inputs.PRICES:
            self.inputs.prices.append((program_id, payload))
        elif retained:
            self.drop("stale", topic, "a retained reading may be of any age")
        else:
            try:
                self.record_reading(program_id, inputs.number_in(payload))
            except ValueError as error:
                self.drop("malformed", topic, str(error))

    def _note_failures(self, errors: dict[str, Exception]) -> Bools:
        failed = np.zeros(len(self.places), dtype=bool)
        for name, error in errors.items():
            self.counts.controller_errors += 1
            failed[self.groups[name].rows] = True
            if self._due("controller"):
                log.error("The controller failed. No lease is renewed until it works again.", exc_info=error)
        text = "A controller fails, and its heaters run freely. The log has the error."
        self.alarms.set(HUB, "controller", text if errors else None)
        return failed

    def _due(self, subject: str) -> bool:
        """Whether to log this subject again, so that a flood of messages is never a flood of lines."""
        now_s = self.clock.steady_s()
        if now_s < self._quiet_until_s.get(subject, now_s):
            return False
        self._quiet_until_s[subject] = now_s + REPEAT_WARNING_AFTER_S
        return True
