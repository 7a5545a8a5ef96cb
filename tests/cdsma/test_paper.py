"""The paper's results, and the policy that improves on them."""

from statistics import fmean

import networkx as nx
import pytest
from pytest import approx

import cdsma
import topologies
from cdsma.view import Rules, subgraph_size
from testbed.reproduce.trials import Trials, network_of, zipf_cases
from tests.support.maps import shared_map


def test_the_traps_of_the_7x7_grid_vanish_at_size_14():
    grid = nx.grid_2d_graph(7, 7)

    def ends(size):
        return {cdsma.search(grid, start, size=size).final for start in grid}

    assert ends(13) == {(3, 3), (2, 3), (3, 2), (3, 4), (4, 3)}
    assert ends(14) == {(3, 3)}


@pytest.mark.parametrize("routing", ["theory", "ecmp"])
@pytest.mark.parametrize(("nodes", "heavy"), [(100, 20), (60, 7), (200, 50)])
def test_the_ring_gives_equations_6_to_8_and_verified_escapes_it(nodes, heavy, routing):
    ring = nx.cycle_graph(nodes)
    demand = {**dict.fromkeys(ring, 1), 0: heavy}
    trapped = cdsma.search(ring, nodes // 2, demand, size=5, routing=routing)
    assert trapped.migrations == 0
    assert trapped.cost == approx((nodes**2 + 2 * nodes * (heavy - 1)) / 4)
    assert trapped.optimal_cost == approx(nodes**2 / 4)
    assert trapped.beta == approx(1 + 2 * (heavy - 1) / nodes)
    freed = cdsma.search(ring, nodes // 2, demand, size=5, routing=routing, policy="verified")
    assert (freed.final, freed.beta) == (0, 1)


def test_a_node_heavy_enough_to_join_the_subgraph_springs_the_rings_trap():
    ring = nx.cycle_graph(100)
    assert cdsma.search(ring, 50, {**dict.fromkeys(ring, 1), 0: 200}, size=5).path == [50, 0]


def mean_beta(graph, routing, exponent, rules, runs):
    cases = zipf_cases(graph, exponent, runs, seed=1)
    return Trials(network_of(graph, routing), cases).run(rules).beta.mean


@pytest.mark.parametrize(
    ("routing", "exponent", "size", "published", "half_width"),
    [
        ("sp", 0, 18, 1.0378, 0.0441),
        ("sp", 1, 10, 1.0461, 0.0278),
        ("ecmp", 0, 18, 1.0244, 0.0408),
        ("ecmp", 1, 10, 1.0185, 0.0152),
    ],
)
def test_beta_on_dataset_33_is_inside_table_4(routing, exponent, size, published, half_width):
    graph = topologies.load(shared_map("mrinfo/AS-2914.json"))
    found = mean_beta(graph, routing, exponent, Rules(size), runs=1000)
    assert found == approx(published, abs=half_width)


@pytest.mark.parametrize("routing", ["sp", "ecmp"])
def test_verified_comes_within_half_a_percent_on_the_mrinfo_maps(routing):
    graphs = [topologies.load(path) for path in sorted(shared_map("mrinfo").glob("*.json"))]

    def over_maps(policy):
        return fmean(
            mean_beta(graph, routing, 1, Rules(subgraph_size(len(graph)), policy), runs=150)
            for graph in graphs
        )

    assert over_maps("verified") <= 1.005 < over_maps("cdsma")
