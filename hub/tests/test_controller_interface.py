import copy
import io
import json
from pathlib import Path

import numpy as np
import pytest
from control_loop import BENCH, HOUR, Loop
from hypothesis import given, settings
from hypothesis import strategies as st

from tankflex import Controller, Heater
from tankflex_sim.trial import MONDAY_S

ESTIMATORS = ["belief", "worst-case"]


def same(one, other):
    return all(np.array_equal(value, getattr(other, name)) for name, value in vars(one).items())


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"power_w": 4.5}, "power_w"),
        ({"volume_l": float("nan")}, "volume_l"),
        ({"volume_l": "200"}, "volume_l"),
        ({"low_c": 55}, "low_c"),
        ({"high_c": 140}, "high_c"),
        ({"residents": -1}, "residents"),
        ({"id": ""}, "id"),
    ],
)
def test_an_impossible_nameplate_is_refused_by_field(fields, named):
    with pytest.raises(ValueError, match=named):
        Heater(**{"id": "h", "volume_l": 200, "power_w": 3000} | fields)


@pytest.mark.parametrize(
    ("options", "named"),
    [({"estimator": "best"}, "worst-case"), ({"timezone": "Mars/Base"}, "IANA"), ({"heaters": [BENCH] * 2}, "bench")],
)
def test_a_bad_controller_is_refused_with_the_cure(options, named):
    with pytest.raises(ValueError, match=named):
        Controller(**{"heaters": [BENCH]} | options)


@pytest.mark.parametrize(
    ("name", "value"),
    [("power_w", [1, 2]), ("closed", []), ("energy_wh", 3), ("now_s", MONDAY_S * 1000), ("limit_w", float("nan"))],
)
def test_a_bad_argument_is_named_and_changes_nothing(name, value):
    controller = Controller([BENCH])
    controller.step(MONDAY_S, [4500])
    before = controller.save()
    with pytest.raises(ValueError, match=name):
        controller.step(**{"now_s": MONDAY_S + 60, "power_w": [4500], name: value})
    later = {"now_s": MONDAY_S + 120, "power_w": [4500]}
    assert same(controller.step(**later), Controller.restore(before).step(**later))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_empty_fleet_steps_and_can_be_joined(estimator):
    controller = Controller([], estimator)
    assert controller.step(MONDAY_S, [], limit_w=1000).closed.shape == (0,)
    controller.add(BENCH)
    assert controller.step(MONDAY_S + 60, [3]).closed.tolist() == [True]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_restored_controller_carries_on_exactly(estimator):
    loop = Loop.standard(60, step_min=3, estimator=estimator, timezone="Europe/Berlin")
    loop.run(31 * HOUR, limit_w=35_000)
    assert not loop.closed.all()
    restored = copy.deepcopy(loop)
    restored.controller = Controller.restore(loop.controller.save())
    for orders in [{"limit_w": 35_000}] * 30 + [{}] * 30:
        loop.run(3, **orders)
        restored.run(3, **orders)
        assert same(loop.decision, restored.decision)


@pytest.mark.parametrize(
    ("name", "mean_c"), [("1-belief", [48.67, 46.47, 48.99]), ("1-worst-case", [47.74, 49.93, 48.37])]
)
def test_a_controller_of_every_format_still_opens(name, mean_c):
    """Never make these files again: a change that fails here needs a new version and a migration."""
    controller = Controller.restore((Path(__file__).parent / f"saved/controller-{name}.npz").read_bytes())
    decision = controller.step(MONDAY_S + 259_800, [np.nan] * 3, limit_w=0)
    assert decision.closed.tolist() == [True, False, True]
    assert decision.mean_c[1] == pytest.approx(mean_c[1], abs=0.01)
    # An idle tank's temperature is not stored. Each estimator works it out in its own way.
    assert decision.mean_c == pytest.approx(mean_c, abs=0.1)


@pytest.mark.parametrize("data", [b"", b"hello", Controller([BENCH]).save()[:-200]], ids=["empty", "text", "cut"])
def test_damaged_state_is_refused(data):
    with pytest.raises(ValueError, match="damaged"):
        Controller.restore(data)


def test_state_that_lacks_a_part_is_refused():
    arrays = dict(np.load(io.BytesIO(Controller([BENCH]).save())))
    del arrays["relays.opened_s"]
    np.savez(file := io.BytesIO(), **arrays)
    with pytest.raises(ValueError, match="damaged"):
        Controller.restore(file.getvalue())


def test_state_from_a_later_version_asks_for_an_upgrade():
    file = io.BytesIO()
    np.savez(file, header=np.frombuffer(json.dumps({"version": 3}).encode(), dtype=np.uint8))
    with pytest.raises(ValueError, match="Upgrade"):
        Controller.restore(file.getvalue())


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_heaters_join_and_leave_without_disturbing_the_others(estimator):
    loop = Loop.standard(20, step_min=5, estimator=estimator)
    loop.run(32 * HOUR)
    changed, readings = copy.deepcopy(loop.controller), loop.readings()
    changed.remove(["h0", "h7"])
    changed.remove("h1")
    changed.add(BENCH)
    kept = [row for row in range(20) if row not in (0, 1, 7)]
    assert changed.ids == [f"h{row}" for row in kept] + ["bench"]
    after = changed.step(readings["now_s"], [*readings["power_w"][kept], 3], energy_wh=[*loop.energy_wh[kept], 0])
    assert after.mean_c[:-1] == pytest.approx(loop.controller.step(**readings).mean_c[kept], abs=0.05)
    assert 45 <= after.mean_c[-1] <= 50


def test_a_refused_change_of_heaters_changes_nothing():
    controller = Controller([BENCH])
    with pytest.raises(ValueError, match="bench"):
        controller.add([Heater("new", 200, 3000), BENCH])
    with pytest.raises(ValueError, match="absent"):
        controller.remove(["bench", "absent"])
    assert controller.ids == ["bench"]


def test_neither_inputs_nor_results_are_shared_with_the_controller():
    loop = Loop.standard(50, minute=7 * HOUR)
    loop.run(30, limit_w=10_000)
    twin = copy.deepcopy(loop.controller)
    for array in (loop.decision.closed, loop.decision.mean_c, loop.decision.floor_c):
        array[:] = 0
    readings = loop.readings()
    given_w = readings["power_w"].copy()
    assert same(loop.controller.step(**readings, limit_w=10_000), twin.step(**readings, limit_w=10_000))
    assert np.array_equal(readings["power_w"], given_w)


ODD_HEATERS = [BENCH, Heater("tiny", 5, 300, 30, 31, 0), Heater("huge", 3000, 50_000, 30, 95, 50)]


def each(values):
    return st.lists(st.sampled_from(values), min_size=3, max_size=3)


ANY_STEP = st.tuples(
    st.sampled_from([-3600, 0, 0.2, 10, 60, 60, 300, 300, 3600, 40 * 86_400]),
    st.fixed_dictionaries(
        {"power_w": each([0, 3, -20, 300, 4500, 4500, 50_000, np.nan, np.inf])},
        optional={
            "energy_wh": each([0, 75, 4000, -5, np.nan, 1e12]),
            "closed": each([True, True, False]),
            "available": each([True, True, False]),
            "limit_w": st.sampled_from([0, 4000, -100, np.inf]),
            "target_w": st.sampled_from([0, 5000, 1e9]),
            "site_w": st.sampled_from([-3000, 9000, np.nan]),
            "wait_l_per_kwh_h": st.sampled_from([0, 1, np.inf]),
        },
    ),
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimator", ESTIMATORS)
@settings(max_examples=60, deadline=None, derandomize=True)
@given(steps=st.lists(ANY_STEP, min_size=15, max_size=40))
def test_any_readings_give_a_sound_decision(estimator, steps):
    controller, now_s = Controller(ODD_HEATERS, estimator), MONDAY_S
    for step_s, arguments in steps:
        now_s += step_s
        decision = controller.step(now_s, **arguments)
        assert decision.closed[~np.array(arguments.get("available", [True] * 3))].all()
        assert np.all((decision.floor_c >= 10) & (decision.floor_c <= decision.mean_c))
        assert np.all(decision.mean_c <= [heater.high_c for heater in ODD_HEATERS])
        assert all(0 <= power_w < np.inf for power_w in (decision.up_w, decision.down_w, decision.shortfall_w))


def test_what_format_1_had_learned_is_carried_over_in_litres_at_40_degrees():
    data = (Path(__file__).parent / "saved/controller-1-belief.npz").read_bytes()
    old, view = np.load(io.BytesIO(data)), Controller.restore(data).view
    litres_at_40 = (view.plates.high_c[:, None] - 10) / 30
    assert view.estimator.habits.seen_l == pytest.approx(old["method.estimator.habits.seen_l"] * litres_at_40)
    assert view.estimator.loss_w == pytest.approx(old["method.estimator.traits.loss_w"])
    assert view.estimator.stock().cut_in_l * 34.88 == pytest.approx(old["method.estimator.traits.band_wh"], rel=0.1)
