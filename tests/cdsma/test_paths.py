"""Reports that record their paths, and hop-by-hop migration, on the model."""

import random
from dataclasses import replace

import networkx as nx
import pytest

import cdsma
from cdsma.paths import map_by_paths
from cdsma.reports import Report
from tests.support.commands import cdsma as command

A, B, C, D, F, L, M = range(7)


def figure_7():
    """A hosts. D, F and C send through B, and M through L. C and M are not members."""
    paths = [[A], [B, A], [C, B, A], [D, B, A], [F, B, A], [L, A], [M, L, A]]
    own = [1, 2, 4, 8, 16, 32, 64]
    load = [sum(own[path[0]] for path in paths if node in path) for node in range(7)]
    return {n: Report(n, own[n], {}, load[n], len(p) - 1, path=p) for n, p in enumerate(paths)}


def test_the_example_of_figures_7_and_8():
    """B keeps its own demand and C's, as section 7.3 says. D's and F's both come off it."""
    effective = map_by_paths(A, figure_7(), [A, B, D, F, L])
    assert effective == {A: 1, B: 2 + 4, D: 8, F: 16, L: 32 + 64}


def test_a_node_on_the_way_that_is_no_member_is_passed_over():
    assert map_by_paths(A, figure_7(), [A, D, M]) == {A: 127 - 8 - 64, D: 8, M: 64}


def test_reports_that_do_not_add_up_still_give_all_demand():
    reports = figure_7()
    reports[D] = replace(reports[D], load=50)
    effective = map_by_paths(A, reports, [A, B, D])
    assert effective[B] == 0 and sum(effective.values()) == pytest.approx(127)


def random_case(seed):
    rng = random.Random(seed)
    nodes = rng.randint(6, 40)
    graph = nx.connected_watts_strogatz_graph(nodes, 4, 0.4, seed=seed)
    demand = {node: rng.choice([0, 1, rng.random()]) for node in graph} | {0: 1}
    return rng, graph, demand


@pytest.mark.parametrize("seed", range(60))
def test_both_kinds_of_report_give_the_same_search(seed):
    rng, graph, demand = random_case(seed)
    hosts = rng.choice([None, rng.sample(sorted(graph), len(graph) // 2)])
    options = {"size": rng.randint(2, 9), "radius": rng.choice([None, 1, 2, 3]), "hosts": hosts}
    options["policy"] = rng.choice(["cdsma", "lom", "verified"])
    start = rng.choice(hosts or sorted(graph))
    counts, paths = (
        cdsma.search(graph, start, demand, routing="sp", reports=kind, **options)
        for kind in ("counts", "path")
    )
    assert paths.path == counts.path and paths.messages == counts.messages
    for ours, theirs in zip(paths.rounds, counts.rounds, strict=True):
        assert ours.effective_demand == pytest.approx(theirs.effective_demand, abs=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_on_weighted_routes_paths_give_equation_5_also_within_a_radius(seed):
    rng, graph, demand = random_case(seed)
    nx.set_edge_attributes(graph, {link: rng.uniform(1, 9) for link in graph.edges}, "weight")
    how = {"routing": "sp", "weight": "weight"}
    for each in cdsma.search(graph, 1, demand, reports="path", radius=2, size=6, **how).rounds:
        exact = cdsma.effective_demand(graph, each.host, each.subgraph, demand, **how)
        assert each.effective_demand == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("routing", ["ecmp", "theory"])
def test_paths_are_refused_where_routes_split(routing):
    refused = command("simulate", "grid:3x3", "--reports", "path", "--routing", routing)
    assert refused.status == 2 and "supplement" in refused.err
    with pytest.raises(cdsma.InputError, match="supplement"):
        cdsma.search(nx.path_graph(3), 0, routing=routing, reports="path")


@pytest.mark.parametrize("seed", range(60))
def test_on_a_tree_hop_walks_straight_to_the_optimum_and_sends_nothing(seed):
    rng = random.Random(seed)
    tree = nx.from_prufer_sequence([rng.randrange(40) for _ in range(38)])
    nx.set_edge_attributes(tree, {link: rng.uniform(1, 9) for link in tree.edges}, "weight")
    demand = {node: rng.random() ** 4 for node in tree}
    start = rng.randrange(40)
    found = cdsma.search(tree, start, demand, policy="hop", weight=rng.choice([None, "weight"]))
    assert found.path == nx.shortest_path(tree, start, found.optimum)
    assert not any(found.messages.values())


def test_hop_stays_where_no_link_carries_over_half_though_a_neighbour_is_better():
    grid = nx.grid_2d_graph(5, 5)
    found = cdsma.search(grid, (0, 0), policy="hop", routing="ecmp")
    assert found.path == [(0, 0)] and found.beta > 1.5


def test_hop_knows_only_what_the_hosts_links_carry():
    """The direct link from 1 is dear, so 1 sends through 2."""
    graph = nx.Graph([(0, 1, {"w": 9}), (0, 2, {"w": 1}), (1, 2, {"w": 1}), (2, 3, {"w": 1})])
    first = cdsma.search(graph, 0, policy="hop", weight="w").rounds[0]
    assert first.load == pytest.approx({0: 4, 1: 0, 2: 3})
