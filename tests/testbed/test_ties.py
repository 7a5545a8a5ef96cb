"""A drawn order breaks every tie just as node order does on the map renamed in that order."""

import dataclasses

import networkx as nx
import pytest
from msgspec.structs import replace

import topologies
from cdsma.decision import decide
from cdsma.model import ModelProbe
from cdsma.routing import next_hop_masks
from testbed.record.truth import GroundTruth
from testbed.simulation import simulate_plan
from testbed.spec.plan import assemble_plan, make_plan, model_of
from testbed.spec.settings import Settings


def drawn(seed, **options):
    """Uniform demand on a grid, where nearly everything ties."""
    graph = topologies.load("grid:5x6")
    for a, b, link in graph.edges(data=True):
        link["delay_ms"] = 1 + int(a) * int(b) % 3
    settings = Settings(topology="grid", demand="uniform", ties="random", seed=seed, **options)
    return make_plan(settings, packets=False, graph=graph)


def in_drawn_order(plan):
    graph = nx.Graph()
    graph.add_nodes_from(node for _, node in sorted(zip(plan.rules.ranks, plan.graph, strict=True)))
    graph.add_edges_from(plan.graph.edges(data=True))
    return assemble_plan(
        replace(plan.settings, ties="order", start=plan.start), graph, plan.services
    )


@pytest.mark.parametrize("routing", ["sp", "ecmp"])
@pytest.mark.parametrize(
    "options",
    [{}, {"policy": "lom"}, {"policy": "verified", "size": 3}, {"distance": "rtt", "delay": "map"}],
)
def test_searches_are_those_of_the_renamed_map(routing, options):
    for seed in range(8):
        plan = drawn(seed, routing=routing, **options)
        ours, renamed = simulate_plan(plan), simulate_plan(in_drawn_order(plan))
        assert [r.subgraph for r in ours.rounds] == [r.subgraph for r in renamed.rounds]
        assert ours.rounds[-1].load == pytest.approx(renamed.rounds[-1].load)
        assert ours.cost == pytest.approx(renamed.cost)


def test_each_seed_has_an_order_of_its_own_which_both_routings_share():
    assert len({drawn(seed).rules.ranks for seed in range(20)}) == 20
    assert drawn(3, routing="sp").rules.ranks == drawn(3, routing="ecmp").rules.ranks


@pytest.mark.parametrize("seed", range(5))
def test_daemons_and_routers_break_ties_as_the_model_does(seed):
    plan = drawn(seed, size=8)
    model = model_of(plan)
    [first, *_] = model.search(0, plan.rules)
    reports = list(first.survey.values())
    decision = decide(0, reports, {0}, plan.rules, ModelProbe(model.network, 0))
    assert (decision.subgraph, decision.target) == (first.choice.subgraph, first.choice.target)
    for router, neighbours, mask, _ in next_hop_masks(plan.graph, "sp", False, plan.rules.ranks):
        hops = [hop for hop, used in zip(neighbours, mask[:, 0], strict=True) if used]
        assert hops == list(first.survey[router].forwarded)


def test_the_order_outlasts_a_crash():
    plan = drawn(2, distance="rtt", delay="map")
    crashed = GroundTruth(plan, nodes_down=frozenset({"8"}))
    renamed = dataclasses.replace(crashed, plan=in_drawn_order(plan))
    assert crashed.world("0").costs == pytest.approx(renamed.world("0").costs)
