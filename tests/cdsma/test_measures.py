"""The measures, held to brute-force enumeration of paths."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import cdsma
from cdsma.reports import as_shares, map_demand
from cdsma.routing import FEW_NODES, Links, next_hop_masks
from tests.support.exact import Case, cases, seeded, subsets


@seeded
@given(cases())
def test_loads_are_the_demand_on_all_paths_through_a_node(case):
    found = cdsma.loads(case.graph, case.host, case.demand, **case.options)
    assert found == approx(case.loads(case.host))


@seeded
@given(cases(), st.data())
def test_demand_is_credited_to_the_first_member_on_each_path(case, data):
    members = data.draw(subsets(case))
    found = cdsma.effective_demand(case.graph, case.host, members, case.demand, **case.options)
    assert found == approx(case.effective_demand(case.host, members))
    assert sum(found.values()) == approx(sum(case.demand.values()))


@seeded
@given(cases(), st.data())
def test_the_mapping_from_counted_reports_equals_the_direct_one(case, data):
    members = data.draw(subsets(case))
    reports = as_shares(case.host, data.draw(st.permutations(case.reports(case.host))))
    total = sum(case.demand.values())
    expected = {n: share / total for n, share in case.effective_demand(case.host, members).items()}
    assert map_demand(case.host, reports, list(members)) == approx(expected)


@seeded
@given(cases(weights=[None]), st.integers(1, 3), st.data())
def test_reports_from_within_a_radius_are_enough_to_map_all_demand(case, radius, data):
    near = [report for report in case.reports(case.host) if report.hops <= radius]
    members = data.draw(subsets(case)) & {report.node for report in near}
    found = map_demand(case.host, {report.node: report for report in near}, list(members))
    assert found == approx(case.effective_demand(case.host, members))


@seeded
@given(cases(routings=["sp"]), st.integers(2, 9))
def test_single_path_mapping_is_equation_12(case, size):
    done = cdsma.search(case.graph, case.host, case.demand, size=size, **case.options).rounds[0]
    parent = {n: case.paths(n, case.host)[0][0][1] for n in done.subgraph[1:] if done.load[n]}
    if case.weight is None:
        assert set(parent.values()) <= set(done.subgraph), "Proposition 7.1: it is a tree"
    if set(parent.values()) <= set(done.subgraph):
        assert done.effective_demand == approx(
            {
                node: done.load[node] - sum(done.load[z] for z in parent if parent[z] == node)
                for node in done.subgraph
            }
        )


def test_a_flow_that_leaves_the_subgraph_and_enters_it_again_counts_once():
    graph = nx.Graph([("far", "a"), ("far", "b"), ("a", "near"), ("b", "near"), ("near", "host")])
    found = cdsma.effective_demand(graph, "host", ["far", "a", "near"], routing="ecmp")
    assert found == approx({"host": 1, "far": 1, "a": 1, "near": 2})


@seeded
@given(cases(), st.sampled_from([None, "hops", "rtt"]))
def test_costs_and_the_median_follow_the_routes(case, distance):
    expected = {node: case.cost(node, kind=distance) for node in case.graph}
    options = {"distance": distance, **case.options}
    assert cdsma.costs(case.graph, case.demand, **options) == approx(expected)
    best = min(expected, key=expected.get)
    assert cdsma.one_median(case.graph, case.demand, **options) == (best, approx(expected[best]))


@seeded
@given(cases(routings=["theory"]))
def test_conditional_betweenness_leaves_out_the_ends_of_a_path(case):
    uniform = Case(case.graph, dict.fromkeys(case.graph, 1), case.host, "theory", case.weight)
    expected = {
        node: sum(flow for path, flow in uniform.flows(case.host) if node in path[1:-1])
        for node in case.graph
    }
    found = cdsma.conditional_betweenness(case.graph, case.host, weight=case.weight)
    assert found == approx(expected)


def test_betweenness_counts_ordered_pairs():
    graph = nx.karate_club_graph()
    for weight in None, "weight":
        unordered = nx.betweenness_centrality(graph, normalized=False, weight=weight)
        expected = {node: 2 * value for node, value in unordered.items()}
        assert cdsma.betweenness(graph, weight=weight) == approx(expected)


@seeded
@given(cases(routings=["sp", "ecmp"]))
def test_the_routers_tables_hold_the_next_hops_of_the_paths(case):
    tables = next_hop_masks(case.graph, case.routing, case.weight is not None)
    for router, neighbours, mask, distance in tables:
        for target in case.graph:
            expected = {path[1] for path, _ in case.paths(router, target) if router != target}
            assert {neighbours[i] for i in np.flatnonzero(mask[:, target])} == expected
            assert distance[target] == approx(case.distance(router, target))


@pytest.mark.parametrize("routing", ["sp", "ecmp"])
def test_a_node_out_of_reach_has_no_next_hop(routing):
    graph = nx.Graph([(0, 1), (2, 3)])
    graph.add_node(4)
    tables = list(next_hop_masks(graph, routing, weighted=False))
    assert tables[0][2].tolist() == [[False, True, False, False, False]]
    assert tables[0][3].tolist() == [0, 1, np.inf, np.inf, np.inf]
    assert tables[4][2].shape == (0, 5)


def test_path_counts_beyond_the_range_of_a_float_still_split_evenly():
    diamonds = nx.Graph()
    for start in range(0, 3300, 3):
        nx.add_cycle(diamonds, [start, start + 1, start + 3, start + 2])
    assert cdsma.loads(diamonds, 0, {3300: 1})[3299] == 0.5


@pytest.mark.parametrize("nodes", [1, 7, FEW_NODES, FEW_NODES + 1])
def test_hops_are_the_same_by_either_method_even_between_parts(nodes):
    graph = nx.gnm_random_graph(nodes, nodes, seed=1)
    links, expected = Links(graph), nx.floyd_warshall_numpy(graph)
    assert np.array_equal(links.shortest([nodes - 1, 0]), expected[[-1, 0]])
    for found in links.shortest(None), links.shortest(0), links.hops(0):
        found[:] = -1  # a caller's own, to change
    assert np.array_equal(links.shortest(None), expected)
    assert np.array_equal(links.hops(nodes - 1), expected[-1])
