"""One controller for each group of heaters. A heater that moves takes along what was learned of it."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from tankflex import Controller, Decision, Heater
from tankflex.service.config.records import HeaterRecord
from tankflex.service.config.settings import Settings
from tankflex.service.live.grid_services import GridServices
from tankflex.service.live.learned import Learned
from tankflex.service.live.schedule import Cause, Demand


class Group:
    def __init__(self, name: str, controller: Controller) -> None:
        self.name = name
        self.controller = controller
        self.keys = np.zeros(0, dtype=np.intp)
        self.rows = np.zeros(0, dtype=np.intp)
        """Where the controller's heaters are in the hub's arrays."""
        self.demand = Demand()
        self.decision: Decision | None = None
        self.services = GridServices(name)
        self.since_s = math.inf
        """The Unix time of its first step in this hub."""
        self.target_w: float | None = None
        self.cause: Cause | None = None
        """What its heaters are held for, if for anything."""

    def learned(self) -> Learned:
        return Learned.copy_of(self.controller, self.keys)


def new_controller(plates: Sequence[Heater], settings: Settings) -> Controller:
    return Controller(plates, settings.control.estimator, settings.timezone, opens_a_day=settings.control.opens_a_day)


def regroup(
    groups: dict[str, Group],
    settings: Settings,
    leaving: Collection[HeaterRecord],
    joining: Collection[HeaterRecord],
    stored: Sequence[tuple[str, Learned]],
) -> None:
    """A heater whose group or nameplate has changed is in both. `Group.rows` is left for the caller to set."""
    states = list(stored)
    for name, records in _by_group(leaving).items():
        group = groups[name]
        going = np.isin(group.keys, [record.key for record in records])
        states.append((name, group.learned().select_rows(np.flatnonzero(going))))
        group.keys, group.decision = group.keys[~going], None
        if going.all():
            del groups[name]
        else:
            group.controller.remove([record.id for record in records])
    places = defaultdict(list)
    for place, (_, state) in enumerate(states):
        for key in state.keys.tolist():
            places[key].append(place)
    for name, records in _by_group(joining).items():
        plates, keys = [record.nameplate() for record in records], np.array([record.key for record in records])
        if is_new := name not in groups:
            groups[name] = Group(name, new_controller(plates, settings))
        else:
            groups[name].controller.add(plates)
        group = groups[name]
        group.keys, group.decision = np.concatenate([group.keys, keys]), None
        theirs = [states[place] for place in sorted({place for record in records for place in places[record.key]})]
        if is_new and (own := [state for source, state in theirs if source == name]):
            own[-1].restore_shared(group.controller)
        for _, state in theirs:
            state.only(keys).restore_rows(group.controller, group.keys)


def _by_group(records: Collection[HeaterRecord]) -> dict[str, list[HeaterRecord]]:
    found = defaultdict(list)
    for record in records:
        found[record.group].append(record)
    return found
