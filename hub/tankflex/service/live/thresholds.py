"""Lends frequency thresholds to the devices that have droop switched on, and takes them back."""

from collections.abc import Iterator

import numpy as np

from tankflex import plan
from tankflex.model.arrays import Bools
from tankflex.service.live.groups import Group
from tankflex.service.live.leases import ANSWER_WITHIN_S, Leases
from tankflex.service.live.table import HeaterTable
from tankflex_protocol.droop import Droop
from tankflex_protocol.messages import REPORT_EVERY_S

WINDOW_S = 300
_LENT_S = 2 * WINDOW_S + 120  # outlasts a lost renewal


def renew(table: HeaterTable, group: Group, heard: Bools, now_s: float) -> None:
    """Work out a group's thresholds after its step, if that is due. `group.droop` is left None if no device is able."""
    rows, wanted = group.rows, group.demand.droop if group.decision else None
    if wanted is None or not (able := heard[rows] & (table.mains_hz[rows] == wanted.nominal_hz)).any():
        if group.droop:
            table.under_hz[rows] = table.over_hz[rows] = np.nan
        group.droop, group.droop_w = None, 0.0
        return
    terms = wanted.nominal_hz, wanted.start_hz, wanted.full_hz, wanted.hold_s
    if group.droop is None or group.droop[0] != terms:
        group.droop, group.droop_w = (terms, plan.Droop(*terms[:3], WINDOW_S)), 0.0
    group.droop[1].observe(group.controller)
    if not group.droop_w or now_s - group.droop_renewed_s >= WINDOW_S:
        commitment = group.droop[1].commit(group.controller, able=able)
        group.droop_w, group.droop_renewed_s = commitment.capacity_w, now_s
        table.under_hz[rows], table.over_hz[rows] = commitment.under_hz, commitment.over_hz
        table.trip_hold_s[rows], table.thresholds_changed[rows] = wanted.hold_s, True


def messages(
    table: HeaterTable, leases: Leases, reachable: Bools, allowed: Bools, opted_out: Bools, now_s: float
) -> Iterator[tuple[int, Droop]]:
    lending = allowed & ~(np.isnan(table.under_hz) & np.isnan(table.over_hz))
    lent, sent_s = table.thresholds_end_s > now_s, table.thresholds_sent_s
    due = (lending != lent) | (lending & table.thresholds_changed)
    answer_due = (table.heard_s >= sent_s + ANSWER_WITHIN_S) & (sent_s > now_s - _LENT_S)
    for row in np.flatnonzero((due | opted_out | answer_due) & reachable & (table.mains_hz > 0)).tolist():
        state, lend = table.droop[row], bool(lending[row])
        if opted_out[row]:
            armed = state.under_mhz or state.over_mhz or state.fallback_mhz
            send = armed and (lent[row] or now_s - sent_s[row] >= REPORT_EVERY_S)
        else:
            send = due[row] or (state.ack != table.thresholds_stamp[row] and (lend or state.ack is not None))
        if not send:
            continue
        epoch, n = table.thresholds_stamp[row] = leases.stamp(row)
        sent_s[row], table.thresholds_end_s[row], table.thresholds_changed[row] = now_s, now_s + _LENT_S * lend, False
        if lend:
            wanted_hz = table.under_hz[row], table.over_hz[row] if state.zero_cross else np.nan
            under_mhz, over_mhz = (None if np.isnan(hz) else round(1000 * float(hz)) for hz in wanted_hz)
            until_ms = table.device_ms(row, now_s) + 1000 * _LENT_S
            yield row, Droop(table.boot[row], epoch, n, until_ms, under_mhz, over_mhz, int(table.trip_hold_s[row]))
        else:
            yield row, Droop(table.boot[row], epoch, n, 0, opt_out=bool(opted_out[row]))
