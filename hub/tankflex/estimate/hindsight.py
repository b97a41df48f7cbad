"""What was drawn, and when, in cycles that have ended.

A cycle's energy, less the standing loss, is exactly what was drawn, whether or not the heater was held. When it was
drawn is uncertain: before the cut-in, as its cause, or during the call. Each part gets its expected share, given the
total. A hold adds to the draws expected during the call, so it makes the evidence vaguer and does not bias it.
"""

from dataclasses import dataclass

import numpy as np

from tankflex.estimate.thermostat import Cycles
from tankflex.model.arrays import Bools, Floats
from tankflex.model.slots import hours_in_slots

_CAUSE_H = 0.05  # the draw that causes a cut-in starts within this time before it
_TAP_L = 5.0
_BY_LOSS = 2.0  # a cut-in is as likely by loss as by a draw when draws are expected at this many times the loss


@dataclass(frozen=True)
class Hindsight:
    """The first three have axes (home, slot)."""

    drawn_l: Floats
    hours: Floats
    timed: Floats  # how surely a slot's litres belong to it
    expected_l: Floats  # in the whole cycle
    call_l: Floats  # expected during the call
    last_run_l: Floats  # and during its last run
    by_draw: Floats  # the chance, beforehand, that a draw caused the cut-in


def by_draw_chance(l_per_h: Floats, loss_l_per_h: Floats) -> Floats:
    """That a draw caused a cut-in, and not the standing loss."""
    return l_per_h / (l_per_h + _BY_LOSS * loss_l_per_h)


def drawn_unseen_l(expected_l: Floats, room_l: Floats) -> Floats:
    """What was probably drawn without a cut-in, when `room_l` more would have caused one."""
    return np.asarray(0.6 * room_l * -np.expm1(-expected_l / (1.2 * room_l + 1e-6)))


def look_back(
    cycles: Cycles,
    local_h: float,
    drawn_l: Floats,
    l_per_h: Floats,
    loss_l_per_h: Floats,
    room_l: Floats,
    cause_l: Floats,
    cut_off: Bools,
) -> Hindsight:
    """`room_l` could be drawn before the cut-in. Where the supply was `cut_off`, the cut-in says nothing."""
    cut_in_h, now_h = local_h - cycles.call_h, np.full(len(drawn_l), local_h)
    starts_h = np.stack([cut_in_h - cycles.idle_h, cut_in_h - _CAUSE_H, cut_in_h, now_h - cycles.last_run_h])
    hours = hours_in_slots(starts_h, np.stack([cut_in_h, cut_in_h, now_h, now_h]))
    expected_l = hours * l_per_h + 1e-9  # (part, home, slot)
    idle_l, at_cut_in_l, call_l, last_run_l = part_l = expected_l.sum(axis=2)
    by_draw = by_draw_chance(at_cut_in_l / _CAUSE_H, loss_l_per_h)

    # A cut-in that the loss or a tap caused had all its room used up beforehand.
    by_cut_in_l = np.minimum(room_l, drawn_l)
    crept = np.maximum(np.exp((by_cut_in_l - drawn_l) / _TAP_L), 1 - by_draw)
    before_l = np.minimum(drawn_unseen_l(idle_l, room_l), drawn_l)
    before_l += crept * np.maximum(by_cut_in_l - by_draw * _TAP_L - before_l, 0)
    # Beyond what surely came by the cut-in, its cause and the call share the rest as they were expected to.
    cause_share = by_draw * cause_l / (by_draw * cause_l + call_l)
    by_cut_in_l += cause_share * (drawn_l - by_cut_in_l)
    shares_l = np.stack([before_l, by_cut_in_l - before_l, drawn_l - by_cut_in_l])
    in_proportion_l = np.stack([idle_l, np.zeros_like(idle_l), call_l]) * drawn_l / (idle_l + call_l)
    shares_l = np.where(cut_off, in_proportion_l, shares_l)
    slot_l = np.einsum("phs,ph->hs", expected_l[:3], shares_l / part_l[:3])

    # An idle hour is known to be quiet. An hour of a call is known as far as it makes up the call.
    unseen_l = np.where(cut_off[:, None], expected_l[0] + expected_l[2], expected_l[2])
    unseen_h = np.where(cut_off[:, None], hours[0] + hours[2], hours[2])
    known = np.sqrt(unseen_l / unseen_l.sum(axis=1, keepdims=True))
    all_h = hours[0] + hours[2]
    timed = 1 - unseen_h * (1 - known) / np.maximum(all_h, 1e-9)
    return Hindsight(slot_l, all_h, timed, idle_l + call_l, call_l, last_run_l, by_draw)
