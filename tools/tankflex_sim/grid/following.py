"""A fleet follows targets in steps of seconds, over a network that may be slow and lose commands."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tankflex.model.arrays import Floats
from tankflex_sim.households.events import MINUTES, Days
from tankflex_sim.trial import MONDAY_S, Trial

STEP_S = 10
STEPS_AN_HOUR = 3600 // STEP_S

# Takes Unix time and the fleet's metered power over the last step. Gives further arguments of `Controller.step`.
Targets = Callable[[float, float], dict[str, Any]]


@dataclass(frozen=True)
class Network:
    delay_s: float = 0.0  # from a reading to the relay that answers it; at most one step
    lost_share: float = 0.0  # of commands, and of reports


PERFECT = Network()


@dataclass
class Trace:
    """The truth, with one value for each step."""

    power_w: Floats
    target_w: Floats
    cold_l: Floats
    opens: float = 0.0  # for each heater


def follow(
    trial: Trial,
    days: Days,
    hours: float,
    targets: Targets = lambda now_s, fleet_w: {},
    network: Network = PERFECT,
    on_hour: Callable[[], None] | None = None,
    watch_every: int = 1,
) -> Trace:
    """Carry a trial on from where it stands. Each minute's draws flow evenly through its steps.

    A controller that has no targets can be stepped less often, at each `watch_every` steps and at the last.
    """
    tanks, devices, rng = trial.tanks, trial.devices, np.random.default_rng(trial.minute)
    count, steps, per_minute = len(devices.closed), round(hours * STEPS_AN_HOUR), 60 // STEP_S
    trace, opens = Trace(*np.full((3, steps), np.nan)), devices.opens.sum()
    trace.cold_l[:] = 0
    fleet_w, day_l = float(devices.power_w(tanks).sum()), days(trial.minute // MINUTES)

    def live(step: int, step_s: float, drawn_l: Floats) -> float:
        if not step_s:
            return 0.0
        energy_wh, cold_l = tanks.step(step_s, drawn_l * (step_s / 60), devices.closed)
        trial.unreported_wh = trial.unreported_wh + energy_wh
        trace.cold_l[step] += cold_l.sum()
        return float(energy_wh.sum()) * 3600 / STEP_S

    for step in range(steps):
        if trial.minute % MINUTES == 0 and step % per_minute == 0:
            day_l = days(trial.minute // MINUTES)
        drawn_l, now_s = day_l[trial.minute % MINUTES], MONDAY_S + 60 * trial.minute + step % per_minute * STEP_S
        wanted, stepped = devices.closed, trial.controller and (step % watch_every == 0 or step == steps - 1)
        if stepped:
            report_lost, command_lost = rng.random((2, count)) < network.lost_share
            orders = targets(now_s, fleet_w)
            decision = trial.decide(now_s, orders, report_lost, STEP_S)
            wanted = np.where(command_lost, devices.closed, decision.closed)
            trace.target_w[step] = np.nan if orders.get("target_w") is None else orders["target_w"]
        fleet_w = live(step, network.delay_s, drawn_l)
        if stepped:
            devices.command(now_s, STEP_S, wanted, tanks.calling)
        fleet_w += live(step, STEP_S - network.delay_s, drawn_l) + devices.idle_w(tanks)
        trace.power_w[step] = fleet_w
        trial.minute += step % per_minute == per_minute - 1
        if on_hour and (step + 1) % STEPS_AN_HOUR == 0:
            on_hour()
    trace.opens = float(devices.opens.sum() - opens) / count
    return trace
