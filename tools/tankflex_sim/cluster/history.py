"""All that happened in a run with faults, and the checker that reads it. Times are seconds on the devices' clock."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tankflex_protocol.messages import MAX_LEASE_S
from tankflex_protocol.topics import PARTS

BACK_WITHIN_S = 30
TAKEN_OVER_WITHIN_S = 60
ON_TARGET = 0.04  # of the power without control
_KEPT_FOR_S = 3  # passing through the target is not meeting it
_ON_ITS_WAY_S = 2  # a command that was sent in time may still arrive this much later
_MOST_OPENINGS = 13  # a device's default for a day
_TOGETHER_S, _MOST_TOGETHER = 30, 0.25  # the share of running leases that may end within this time


class Command(NamedTuple):
    at_s: float
    row: int
    epoch: int
    until_s: float
    """0 closes."""


class Round(NamedTuple):
    faults: tuple[str, ...]
    began_s: float
    fenced_s: float | None
    """From then on, only other workers can have answered for those that were hit. None if none was, or all."""
    returned_s: float
    """When every process that was hit was running again."""
    target_w: float
    """Asked for after that."""
    free_w: float


@dataclass
class History:
    rounds: list[Round] = field(default_factory=list)
    arrived: list[Command] = field(default_factory=list)
    """As they came from the broker, before any was dropped, delayed or repeated."""
    obeyed: list[Command] = field(default_factory=list)
    powers_w: list[tuple[float, float]] = field(default_factory=list)
    probes: list[tuple[int, float, float]] = field(default_factory=list)
    """A part, when its probe took a lease that nobody gave it, and when a worker ended that."""
    opted_out_s: dict[int, float] = field(default_factory=dict)
    """By row, when the API acknowledged it."""
    refused_changes: int = 0
    stored_opt_outs: set[int] = field(default_factory=set)
    reported_wh: list[float] = field(default_factory=list)
    stored_wh: list[float] = field(default_factory=list)
    at_risk_wh: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    """By row, what a device may have forgotten unsaved, as it restarted during another fault."""
    crashes: list[str] = field(default_factory=list)

    def all_answered_s(self, since_s: float) -> float:
        """When every part had answered its probe."""
        answered_s = dict.fromkeys(range(PARTS), np.inf)
        for part, _, ended_s in reversed(self.probes):
            if ended_s < since_s:
                break
            answered_s[part] = ended_s
        return max(answered_s.values())

    def taken_over_after_s(self, one: Round) -> float:
        """Until the other workers had every part, while the fault lasted."""
        answered_s = one.began_s if one.fenced_s is None else self.all_answered_s(one.fenced_s)
        return answered_s - one.began_s if answered_s <= one.returned_s else np.inf

    def back_after_s(self, one: Round) -> float:
        """Until every part had answered its probe, and the whole fleet had met the new target."""
        met_s = np.inf
        for at_s, power_w in self.powers_w:
            near = at_s >= one.returned_s and abs(power_w - one.target_w) <= ON_TARGET * one.free_w
            met_s = min(met_s, at_s) if near else np.inf
            if at_s >= met_s + _KEPT_FOR_S:
                return max(met_s, self.all_answered_s(one.returned_s)) - one.returned_s
        return np.inf

    def miss_during(self, before: Round, one: Round) -> float:
        """The farthest that the fleet strayed from its target during the faults, as a share of its free power."""
        during_w = [power_w for at_s, power_w in self.powers_w if one.began_s <= at_s <= one.returned_s]
        return max((abs(power_w - before.target_w) for power_w in during_w), default=0) / before.free_w


def check(history: History) -> dict[str, list[str]]:
    """By promise, each time that it was broken. Empty if all were kept."""
    late = [(each, history.back_after_s(each)) for each in history.rounds]
    orphaned = [each for each in history.rounds if history.taken_over_after_s(each) > TAKEN_OVER_WITHIN_S]
    found = {
        "safety": _unsafe(history),
        "one-owner": _two_owners(history),
        "changes": _lost_changes(history),
        "energy": _lost_energy(history),
        "take-over": [f"not during {each.faults}" for each in orphaned],
        "control": [f"{after_s:.0f} s after {each.faults}" for each, after_s in late if after_s > BACK_WITHIN_S],
        "no-crash": history.crashes,
    }
    return {promise: breaks for promise, breaks in found.items() if breaks}


def _unsafe(history: History) -> list[str]:
    """What was asked for, although a real device would also refuse most of it."""
    found = [
        f"h{each.row} was given too long a lease" for each in history.arrived if each.until_s - each.at_s > MAX_LEASE_S
    ]
    ends_s: dict[int, float] = defaultdict(float)
    openings: Counter[int] = Counter()  # without the probes, which open by themselves
    for each in history.obeyed:
        openings[each.row] += each.row >= PARTS and ends_s[each.row] <= each.at_s < each.until_s
        ends_s[each.row] = each.until_s
    found += [f"h{row} was opened {count} times" for row, count in openings.items() if count > _MOST_OPENINGS]
    running_s = np.sort([end_s for end_s in ends_s.values() if end_s > history.obeyed[-1].at_s])
    together = np.searchsorted(running_s, running_s + _TOGETHER_S) - np.arange(len(running_s))
    if together.max(initial=0) > max(_MOST_TOGETHER * len(running_s), 20):
        found.append(f"{together.max()} of {len(running_s)} leases end together")
    return found


def _two_owners(history: History) -> list[str]:
    """A former owner must send nothing, and a device must obey nothing of a former owner's."""
    found = []
    for verb, commands, grace_s in ("was sent", history.arrived, _ON_ITS_WAY_S), ("obeyed", history.obeyed, 0):
        newest: dict[int, Command] = {}
        for each in commands:
            first = newest.setdefault(each.row, each)
            if each.epoch > first.epoch:
                newest[each.row] = each
            elif each.epoch < first.epoch and each.at_s >= first.at_s + grace_s:
                found.append(f"h{each.row} {verb} epoch {each.epoch} at {each.at_s:.1f} s, after {first.epoch}")
    return found


def _lost_energy(history: History) -> list[str]:
    return [
        f"h{row} reported {told_wh} Wh, and {kept_wh} is stored"
        for row, (told_wh, kept_wh) in enumerate(zip(history.reported_wh, history.stored_wh, strict=True))
        if not 0 <= told_wh - kept_wh <= history.at_risk_wh.get(row, 0)
    ]


def _lost_changes(history: History) -> list[str]:
    found = [f"h{row}'s opt-out is not stored" for row in history.opted_out_s.keys() - history.stored_opt_outs]
    for each in history.arrived:
        if each.until_s and each.at_s > history.opted_out_s.get(each.row, np.inf) + _ON_ITS_WAY_S:
            found.append(f"h{each.row} was held at {each.at_s:.1f} s, after it had opted out")
    last = {each.row: each for each in history.obeyed}
    held = [row for row in history.opted_out_s if row in last and last[row].until_s]
    return found + [f"h{row} has opted out, and is still held" for row in held]
