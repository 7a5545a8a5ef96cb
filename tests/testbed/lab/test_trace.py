"""A trace on real packets."""

import pytest

from testbed.lab import Lab
from testbed.record import events
from testbed.simulation import simulate_plan
from testbed.spec import actions
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings

pytestmark = pytest.mark.packets

COUNTING = """
def policy(view):
    view.memory["rounds"] = view.memory.get("rounds", 0) + 1
    costs = view.true_costs(view.reports)
    least = view.price + view.memory["rounds"] / 1000
    return {node: cost - min(costs.values()) + least for node, cost in costs.items()}
"""


def test_a_service_follows_its_user_and_its_memory_outlives_its_host(tmp_path):
    (tmp_path / "walk.csv").write_text("time,node,demand\n0,1,1\n1,1,0\n2,2,1\n3,2,1\n")
    (tmp_path / "counting.py").write_text(COUNTING)
    files = {"trace": str(tmp_path / "walk.csv"), "policy": str(tmp_path / "counting.py")}
    small = {"topology": "ring:4", "rate": 100, "state_mb": 0.01, "start": "0"}
    plan = make_plan(Settings(**files, **small, step_length=1.5, move_price=2), packets=True)
    story = []
    with Lab(plan, tmp_path / "run", on_event=story.append) as lab:
        lab.play_trace()
        lab.search()
        assert lab.status().host == "2"
        lab.apply(actions.HotSpot("0", 1.0))
        lab.apply(actions.CrashHost())
        lab.search()
        result = lab.finish()

    steps = [event.trace_step for event in story if isinstance(event, events.World)]
    assert list(dict.fromkeys(step for step in steps if isinstance(step, int))) == [0, 1, 2, 3]
    assert (result.path[:3], result.requests.lost) == (["0", "1", "2"], 0)
    assert not [flag for flag in result.flags if "counted" in flag]
    found, model = result.over_time, simulate_plan(plan).over_time
    assert found.moves == model.moves == 2
    assert found.steps == pytest.approx(3, rel=0.2)
    assert found.move_cost == pytest.approx(4 / found.steps)
    assert found.offline_cost < found.total_cost
    assert found.stepwise_cost == pytest.approx(model.total_cost)

    # The cheapest node's cost shows the price, and the rounds that the policy remembers.
    decided = [event for event in story if isinstance(event, events.Decided)]
    remembered = [round(1000 * (min(event.costs.values()) - 2)) for event in decided]
    assert decided[-1].host != "2"
    assert remembered == sorted(remembered)
    assert remembered[0] == 1
    assert remembered[-1] >= len(decided) - 1  # The last word before the crash may be lost.
