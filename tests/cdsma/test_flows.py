"""ECMP with whole flows and shared hashes, on graphs with known answers."""

from itertools import pairwise

import networkx as nx
import pytest

from cdsma.flows import Spread
from cdsma.model import Model
from cdsma.network import RoutedGraph
from cdsma.routing import Links


def layers(*widths):
    """One node, then layers that are each fully linked to the next, then the host."""
    graph = nx.complete_multipartite_graph(1, *widths, 1)
    tier = dict(graph.nodes(data="subset"))
    graph.remove_edges_from([(a, b) for a, b in graph.edges if abs(tier[a] - tier[b]) > 1])
    return graph


def link_loads(graph, spread, routing="ecmp", demand=None, host=None):
    demand = demand or [1.0] + [0.0] * (len(graph) - 1)
    model = Model(RoutedGraph(Links(graph), routing), demand, spread=spread)
    survey = model.survey(len(graph) - 1 if host is None else host)
    return {(a, b): share for a, b, share in survey.links()}


def test_a_shared_hash_polarises():
    loads = link_loads(layers(2, 2), Spread(shared_hash=True))
    assert loads == pytest.approx(
        dict.fromkeys([*pairwise([0, 1, 3, 5]), *pairwise([0, 2, 4, 5])], 0.5)
    )


def test_forks_of_other_widths_cut_a_shared_hash_elsewhere():
    loads = link_loads(layers(2, 3), Spread(shared_hash=True))
    middle = {link: share for link, share in loads.items() if link[0] in (1, 2)}
    assert middle == pytest.approx({(1, 3): 1 / 3, (1, 4): 1 / 6, (2, 4): 1 / 6, (2, 5): 1 / 3})


@pytest.mark.parametrize(("shared", "paths"), [(False, 8), (True, 2)])
def test_one_flow_takes_one_path_which_the_seed_draws(shared, paths):
    drawn = [link_loads(layers(2, 2, 2), Spread(1, shared, seed)) for seed in range(100)]
    assert all(list(loads.values()) == [1.0] * 4 for loads in drawn)
    assert len({frozenset(loads) for loads in drawn}) == paths
    assert link_loads(layers(2, 2, 2), Spread(1, shared, 7)) == drawn[7]


@pytest.mark.parametrize("shared", [False, True])
def test_many_flows_approach_one_for_each_request(shared):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 4))
    few, many, limit = (
        link_loads(graph, Spread(flows, shared), demand=[1 / 16] * 16) for flows in (1, 1000, None)
    )
    assert many == pytest.approx(limit, abs=0.015)
    assert few != pytest.approx(limit, abs=0.015)
    assert few.get((11, 15), 0) + few.get((14, 15), 0) == pytest.approx(15 / 16)


def test_single_path_has_nothing_to_hash():
    assert link_loads(layers(2, 2), Spread(1, True, 3), "sp") == link_loads(
        layers(2, 2), None, "sp"
    )


def test_demand_at_the_host_alone_crosses_no_link():
    assert link_loads(layers(2), Spread(3), host=0) == {}
