"""Whole labs under OSPF and on lossy links. scripts/benchmarks/ospf.py tries every fault."""

import subprocess

import networkx as nx
import pytest

import topologies
from cdsma.errors import InputError
from testbed.lab import Lab
from testbed.record import events
from testbed.spec import actions
from testbed.spec.ospf import DEAD_S, HELLO_S
from tests.support.ospf_faults import ring, suffer
from tests.support.plans import assert_nothing_lost, plan_for
from traffic_gen.iperf import measure_throughput

pytestmark = pytest.mark.packets


def test_a_hand_over_outlasts_a_silent_failure_and_is_scored_by_birds_own_paths(tmp_path):
    graph = topologies.load("ring:6")
    nx.set_edge_attributes(graph, 2.5, "weight")
    topologies.write(graph, path := tmp_path / "ring.json")
    plan, heard = ring(path, weights=True, size=3), []
    with Lab(plan, on_event=heard.append) as lab:
        birdc = lab.command("0", ["birdc", "show", "ospf", "neighbors"], router=True)
        assert subprocess.run(birdc, capture_output=True, text=True).stdout.count("Full") == 2
        assert suffer(lab, heard, "silent", moving=True) is None
        lab.search()
        result = lab.finish()
    assert_nothing_lost(result)
    assert result.path[:2] == ["0", "2"]
    failure = result.reroutes[0]
    # The last hello came up to an interval before the cut, and a busy router sends it late.
    assert failure.seconds >= DEAD_S - 2 * HELLO_S and failure.changes == 1 and failure.delayed
    last = result.rounds[-1]
    # The far node has two shortest paths, and a sixth of the demand.
    assert last.load_error < 0.03
    assert last.costs[last.host] == pytest.approx(2.5 * 5 / 6, abs=0.1)


def test_a_search_on_lossy_links_and_a_link_that_changes():
    heard = []
    options = {"start": "0", "demand": "uniform", "size": 9, "state_mb": 0.01, "burst": True}
    with Lab(
        plan_for("grid:3x3", routing="ecmp", loss="3", **options), on_event=heard.append
    ) as lab:
        assert lab.search() == "4"
        with pytest.raises(InputError, match="cannot be more than its delay"):
            lab.apply(actions.SetLink("0", "1", jitter=5))
        lab.apply(actions.SetLink("0", "1", loss=0, capacity=2))
        mbps = measure_throughput(
            lambda n, argv: lab.command(str(n), argv), [0], 1, streams=1, seconds=2
        )[0]
        result, ticks = lab.finish(), [each for each in heard if isinstance(each, events.Tick)]
        lab.reset(plan_for("grid:3x3", **options))
        lab.search()
        repaired = lab.finish()
    assert all(each.counted > 2480 for each in repaired.rounds)
    assert all(link.peak_use is None for link in repaired.links)
    assert_nothing_lost(result)
    assert result.flags == [] and result.requests.retries
    assert all(2200 < each.counted < 2450 for each in result.rounds)
    [link] = [link for link in result.links if link.peak_use and link.source == "0"]
    assert (
        max(each[2] for tick in ticks for each in tick.usage if each[:2] == ("0", "1"))
        == link.bytes
    )
    # After a loss, two queues' worth can arrive at once: 0.75 Mbit/s over these two seconds.
    assert 1 < mbps < 2.8 and 0.8 < link.peak_use < 1.15 and link.bytes > mbps * 2e6 / 8
