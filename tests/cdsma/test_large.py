"""The methods for large graphs give the answers of the plain ones."""

import random

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import cdsma
from cdsma import large, network
from cdsma.routing import Links


def weighted_grid():
    graph, rng = nx.grid_2d_graph(12, 12), random.Random(1)
    for link in graph.edges.values():
        link["weight"] = rng.randint(1, 4) / 10
    return nx.convert_node_labels_to_integers(graph)


GRAPHS = {
    "hubs": (nx.barabasi_albert_graph(150, 2, seed=1), None),
    "long grid": (nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 40)), None),
    "ring": (nx.cycle_graph(150), None),
    "weighted": (weighted_grid(), "weight"),
}


@pytest.mark.parametrize("count", [1, 63, 64, 65, 150])
def test_searches_run_in_bits_give_each_nodes_cost(count):
    links, rng = Links(GRAPHS["hubs"][0]), np.random.default_rng(count)
    demand = rng.random(150) * (rng.random(150) < 0.5)
    nodes = rng.permutation(150)[:count].tolist()
    assert large.hop_costs(links, nodes, demand) == approx(links.shortest(nodes) @ demand)


def test_bounds_spare_most_searches_on_a_grid():
    links = Links(nx.grid_2d_graph(30, 30))
    demand = np.random.default_rng(1).random(900)
    exact = links.shortest(None) @ demand
    found = large.contending_costs(links, large.landmarks(links), range(900), demand)
    computed = np.isfinite(found)
    assert found[computed] == approx(exact[computed])
    assert found.argmin() == exact.argmin()
    assert computed.sum() < 45


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("policy", ["cdsma", "verified"])
def test_a_search_takes_the_same_path_when_the_graph_counts_as_large(name, policy, monkeypatch):
    graph, weight = GRAPHS[name]
    skewed = {node: 1 / (1 + node * 37 % 101) for node in graph}
    trials = [(start, demand) for start in (0, 55, 140) for demand in (None, skewed)]

    def searches():
        options = {"size": 20, "policy": policy, "routing": "ecmp", "weight": weight}
        return [cdsma.search(graph, start, demand, **options) for start, demand in trials]

    expected = searches()
    monkeypatch.setattr(network, "SMALL", 0)
    monkeypatch.setattr(network, "_QUICK_WORK", 0)
    for found, plain in zip(searches(), expected, strict=True):
        assert (found.path, found.optimum) == (plain.path, plain.optimum)
        assert found.beta == approx(plain.beta)
