"""A short run with every fault, and the checker's eye for each broken promise."""

import copy

from tankflex_sim.cluster import faults
from tankflex_sim.cluster.history import check

ROUNDS = [
    ("pause-worker", "messages", "step-clock"),
    ("cut-broker", "restart-devices"),
    ("kill-worker", "kill-node", "restart-postgres", "cut-database"),
]


def test_every_promise_is_kept_through_every_fault_and_the_checker_can_tell(system_program):
    system_program("postgresql", "initdb")
    assert sorted(sum(ROUNDS, ())) == sorted(faults.FAULTS)
    history = faults.run(faults.Trial(ROUNDS, seed=4, heaters=2000, step_s=1, term_s=3))
    assert check(history) == {}
    assert history.opted_out_s
    assert len({each.epoch for each in history.obeyed if each.row < 2}) > 2  # parts have moved
    assert sum(history.stored_wh) > 1000 * len(history.stored_wh)

    first, end_s = history.obeyed[0], history.obeyed[-1].at_s + 9
    stale = first._replace(at_s=end_s, epoch=first.epoch - 1)
    (cut, last), restarted = history.rounds[-2:], min(history.at_risk_wh)
    sound = max(set(range(2000)) - set(history.at_risk_wh))

    def silence(it, from_s, to_s):
        it.probes = [(part, *times) for part, *times in it.probes if part != 63 or not from_s <= times[1] <= to_s]

    for promise, spoil in [
        ("one-owner", lambda it: it.arrived.append(stale)),
        ("one-owner", lambda it: it.obeyed.append(stale)),
        ("safety", lambda it: it.arrived.append(it.arrived[-1]._replace(row=-1, until_s=end_s + 901))),
        ("safety", lambda it: it.obeyed.extend(first._replace(row=-row, until_s=end_s + 500) for row in range(1, 200))),
        ("changes", lambda it: it.stored_opt_outs.clear()),
        ("energy", lambda it: it.stored_wh.__setitem__(sound, it.stored_wh[sound] - 1)),
        ("energy", lambda it: it.stored_wh.__setitem__(restarted, it.reported_wh[restarted] + 1)),
        ("take-over", lambda it: silence(it, cut.began_s, cut.returned_s)),
        ("control", lambda it: silence(it, last.returned_s, end_s)),
        ("control", lambda it: it.powers_w.clear()),
    ]:
        spoil(spoiled := copy.deepcopy(history))
        assert list(check(spoiled)) == [promise]
