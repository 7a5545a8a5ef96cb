"""Whole searches through the public API."""

import math
import subprocess
import sys
from itertools import pairwise

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import cdsma
from cdsma.view import subgraph_size
from tests.support.exact import cases, seeded, subsets


@seeded
@given(cases(), st.integers(2, 6), st.sampled_from([None, "hops", "rtt"]), st.data())
def test_the_search_is_algorithm_1_with_ties_broken_by_rule(case, size, distance, data):
    hosts = data.draw(st.none() | subsets(case))
    lom_radius = data.draw(st.sampled_from([None, None, 1, 2]))
    # Tenths are not exact in binary, so equal loads and costs differ in their last digits.
    demand = {node: amount / 10 for node, amount in case.demand.items()}
    policy = {"policy": "lom", "lom_radius": lom_radius} if lom_radius else {}
    options = {"size": size, "hosts": hosts, "distance": distance, **policy, **case.options}
    found = cdsma.search(case.graph, case.host, demand, **options)
    expected = case.search(size, hosts, lom_radius, distance)
    assert [(done.host, done.subgraph) for done in found.rounds] == list(expected.items())
    assert found.cost == approx(case.cost(found.final, kind=distance) / 10)
    least = min(case.cost(node, kind=distance) for node in hosts or case.graph)
    assert found.optimal_cost == approx(least / 10)


@seeded
@given(cases(weights=[None]), st.sampled_from([None, 1, 2]), st.data())
def test_each_move_lowers_the_true_cost_and_verified_only_goes_further(case, radius, data):
    hosts = data.draw(st.none() | subsets(case))
    options = {"size": 2, "radius": radius, "hosts": hosts, **case.options}
    found = {
        policy: cdsma.search(case.graph, case.host, case.demand, policy=policy, **options)
        for policy in ("cdsma", "lom", "verified")
    }
    for search in found.values():
        assert set(search.path) <= set(hosts or case.graph)
        for a, b in pairwise(search.path):
            assert case.cost(b) < case.cost(a)
            assert radius is None or case.distance(a, b) <= radius
    assert found["verified"].path[: len(found["cdsma"].path)] == found["cdsma"].path


def test_where_routes_are_detours_verified_checks_that_a_move_is_for_the_better():
    # Node 2 reaches node 0 through node 1, but its route to node 3 is a slow direct link.
    graph = nx.Graph()
    graph.add_weighted_edges_from([(0, 1, 1), (1, 2, 1), (0, 3, 1), (2, 3, 90)], "delay_ms")
    options = {"demand": {2: 1, 3: 2}, "hosts": [0, 3], "routing": "sp", "distance": "rtt"}
    misled = cdsma.search(graph, 0, **options)
    assert (misled.path, misled.cost) == ([0, 3], approx(180))
    checked = cdsma.search(graph, 0, policy="verified", **options)
    assert (checked.path, checked.cost) == ([0], approx(8))


@seeded
@given(cases())
def test_verified_stops_on_true_costs(case):
    found = cdsma.search(
        case.graph, case.host, case.demand, size=3, policy="verified", **case.options
    )
    last = found.rounds[-1]
    assert last.costs == approx({node: case.cost(node) for node in last.subgraph})
    assert case.cost(found.final) == min(map(case.cost, last.subgraph))


def test_messages_are_counted_by_kind():
    line = nx.path_graph(9)
    plain = {"advertisement": 8, "report": 8, "ping_order": 2, "ping": 6, "distances": 2}
    assert cdsma.search(line, 4, size=3).messages == {**plain, "cost_order": 0, "cost": 0}
    # The host and two members ping the 8 others; then the host and three junctions do.
    checks = {"ping": 6 + 3 * 8 + 4 * 8, "cost_order": 2 + 3, "cost": 2 + 3}
    assert cdsma.search(line, 4, size=3, policy="verified").messages == {**plain, **checks}
    assert cdsma.search(line, 4, size=3, radius=2).messages["report"] == 4
    assert cdsma.search(nx.complete_graph(4), 0).messages["advertisement"] == 3 + 3 * 2


def test_an_optimum_that_costs_nothing():
    reached = cdsma.search(nx.cycle_graph(4), 0, {2: 5})
    assert (reached.final, reached.cost, reached.beta) == (2, 0, 1)
    missed = cdsma.search(nx.cycle_graph(4), 0, {2: 5}, radius=1)
    assert (missed.final, missed.optimal_cost, missed.beta) == (0, 0, math.inf)


def test_a_host_that_ties_with_the_optimum_stays_and_scores_exactly_1():
    found = cdsma.search(nx.cycle_graph(11), 7, dict.fromkeys(range(11), 0.1), size=11)
    assert (found.path, found.optimum, found.beta) == ([7], 0, 1)


@pytest.mark.parametrize(
    ("nodes", "given", "size"),
    [
        (100, {"alpha": 0.07}, 7),
        (101, {"alpha": 0.07}, 8),
        (100, {"alpha": 0.001}, 2),
        (50, {}, 5),
        (598, {}, 36),
        (3, {}, 3),
        (3, {"size": 9}, 3),
    ],
)
def test_subgraph_size(nodes, given, size):
    assert subgraph_size(nodes, **given) == size


def test_any_kind_of_graph_and_node():
    assert cdsma.search(nx.grid_2d_graph(3, 3), (0, 0), size=9).final == (1, 1)
    assert cdsma.search(nx.empty_graph(1), 0).beta == 1
    mixed = nx.MultiDiGraph()
    mixed.add_weighted_edges_from([("a", 1, 5), (1, "a", 2), ("a", 1, 9), (1, 1, 0), (2.5, 1, 1)])
    assert cdsma.costs(mixed, weight="weight") == approx({"a": 5, 1: 3, 2.5: 4})


def test_node_order_is_natural_and_not_that_of_insertion():
    square = nx.cycle_graph(["r1", "r10", "r99", "r2"])
    assert cdsma.loads(square, "r1", {"r99": 1}, routing="sp")["r2"] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"graph": nx.empty_graph(2)}, "not connected"),
        ({"graph": nx.Graph()}, "at least one node"),
        ({"start": "0"}, "start '0' is not a node"),
        ({"demand": {9: 1}}, "9 is not a node"),
        ({"demand": {0: -1}}, "0 or more"),
        ({"demand": {0: math.nan}}, "0 or more"),
        ({"demand": {0: 0}}, "sums to 0"),
        ({"demand": [1, 2, 3]}, "map nodes to numbers"),
        ({"routing": "ospf"}, "no routing 'ospf'"),
        ({"size": 1}, "at least 2"),
        ({"size": 2, "alpha": 0.5}, "not both"),
        ({"alpha": 6}, "at most 1"),
        ({"hosts": [1]}, "not among `hosts`"),
        ({"hosts": []}, "is empty"),
        ({"weight": "km"}, "has no km"),
        ({"distance": "rtt"}, "has no delay_ms"),
        ({"distance": "weight"}, "needs routing by weight"),
        ({"graph": nx.Graph([(0, 1, {"km": 0})]), "weight": "km"}, "above 0"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(cdsma.InputError, match=message):
        cdsma.search(**{"graph": nx.path_graph(3), "start": 0, **arguments})


def test_the_decision_code_loads_without_the_numeric_libraries():
    code = "import sys, cdsma.decision; print({'numpy', 'scipy', 'networkx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert all(getattr(cdsma, name).__doc__ for name in cdsma.__all__)
