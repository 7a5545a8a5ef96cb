"""A standing run's cost over time, on a story whose means can be worked out by hand."""

import io
import math

import msgspec
import networkx as nx
import pytest
from rich.console import Console

from testbed.record import events
from testbed.record.cost_history import CostHistory
from testbed.record.results import OverTime, Traffic
from testbed.record.runfolder import RunFolder
from testbed.report.over_time import course
from testbed.report.run_report import write_run_report
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from testbed.terminal import print_summary
from tests.support.story import story

MESSAGES = {"state": Traffic(2, 3_000_000), "report": Traffic(9, 400), "replication": Traffic(9, 9)}


def world(t, *costs, **faults):
    by_node = {str(node): cost for node, cost in enumerate(costs)}
    best = min(by_node, key=by_node.get)
    known = {"costs": by_node, "optimum": best, "optimal_cost": by_node[best], **faults}
    return msgspec.structs.replace(story()[2], t=t, **known)


def standing(**faults):
    """Demand goes from one end to the other. The service follows after 2 s, and later stalls."""
    return [
        story()[0],
        world(0, 1, 2, 3, 4),
        events.Placed(t=1, host="0", standby="1", reason="start"),
        events.Ready(t=2, machine={}),
        world(12, 5, 2, 2, 1, **faults),
        events.Placed(t=14, host="3", standby="2", reason="move"),
        events.Placed(t=15, host="3", standby="1", reason="standby"),
        events.Health(t=17, served=0.5, outage="Half is lost."),
        events.Health(t=19, served=0.0, serving=False, outage="<i>All</i> is lost."),
        events.Health(t=24),
        events.Tick(t=27, sent=0, answered=0, retries=0, latency_ms=None, links=[]),
    ]


def summary(told):
    history = CostHistory()
    for event in told:
        history.take(event)
    return history.summary(told[-1].t, MESSAGES)


def test_means_are_over_the_time_in_which_the_service_answered():
    assert summary(standing()) == OverTime(
        seconds=25,
        cost=(10 * 1 + 2 * 5 + 8 * 1) / 20,
        optimal_cost=1,
        fixed_host="1",
        fixed_cost=2,
        served=19 / 25,
        moves=1,
        state_bytes=3_000_000,
        control_bytes=400,
        steps=20,
        move_cost=0,
        total_cost=(10 * 1 + 2 * 5 + 8 * 1) / 20,
        offline_cost=1,
    )


def test_a_node_that_was_down_for_a_while_is_no_fixed_host():
    found = summary(standing(daemons_down=["1"]))
    assert (found.fixed_host, found.fixed_cost) == ("2", 2.5)


def test_the_chart_steps_with_the_events_and_has_no_cost_while_nobody_is_served():
    steps = course(standing(), {None: "1"})
    assert [steps[t] for t in (2, 12, 17, 27)] == [
        (1, 2, 1, 1),
        (5, 2, 1, 1),
        (1, 2, 1, 0.5),
        (1, 2, 1, 1),
    ]
    assert [math.isnan(value) for value in steps[19]] == [True, True, True, False]


@pytest.mark.parametrize("finished", [True, False])
def test_the_report_and_the_summary_give_it(finished, tmp_path):
    line, told = nx.path_graph(["0", "1", "2", "3"]), standing()
    plan = make_plan(Settings(topology="line"), packets=False, graph=line)
    folder = RunFolder.create(tmp_path / "run", plan)
    for event in told:
        folder.append(event)
    result = msgspec.structs.replace(story()[-1].result, over_time=summary(told), rounds=[])
    if finished:
        folder.save_result(result)
    page = write_run_report(folder).read_text()
    assert (folder.path / "figures/over-time.pdf").exists()
    assert '<td>7.0</td><td class="text">&lt;i&gt;All' in page
    if finished:
        print_summary(result, told[0], None, console=Console(file=(text := io.StringIO())))
        for figure in ("1.40", "2.00", "1.00", "76%", "1 move", "3.0 MB", "400 bytes"):
            assert figure in page and figure in text.getvalue()
