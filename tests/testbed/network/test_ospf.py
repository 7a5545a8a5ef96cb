"""The tables that BIRD fills, held to NetworkX's shortest paths."""

import networkx as nx
import pytest

import topologies
from cdsma.ties import draw_ranks
from testbed.spec.settings import Settings
from tests.support.bare_network import BareNetwork, link_shares, ping, shell, weights_from_bird

pytestmark = pytest.mark.packets

WAYS = 20


def closer(graph, weight=None):
    """For each router, the next hops on its shortest paths to each node."""
    far = dict(nx.all_pairs_dijkstra_path_length(graph, weight=weight))
    return [
        [
            tuple(
                hop
                for hop, link in sorted(graph[router].items())
                if node in far[hop] and far[hop][node] + link.get(weight, 1) == far[router][node]
            )
            for node in sorted(graph)
        ]
        for router in sorted(graph)
    ]


def assert_both_routings(net, graph, weight=None):
    expected = closer(graph, weight)
    assert [net.next_hops(router) for router in graph] == expected
    net.set_routing("sp")
    net.await_routes()
    first = [[hops[:1] for hops in table] for table in expected]
    assert [net.next_hops(router) for router in graph] == first


def test_next_hops_on_germany50(tmp_path):
    graph = nx.convert_node_labels_to_integers(topologies.load("germany50"))
    with BareNetwork(graph, tmp_path, routing="ecmp", routes="ospf") as net:
        assert_both_routings(net, graph)
        assert len(net.call(ping, 0, 49)) == 1
        # A study draws another order of ties for each pair, on the same routers.
        net.route_as(Settings(topology="germany50", routes="ospf", ties="random", seed=7))
        net.await_routes()
        rank = draw_ranks(len(graph), 7).__getitem__
        drawn = [[tuple(sorted(hops, key=rank)[:1]) for hops in table] for table in closer(graph)]
        assert [net.next_hops(router) for router in graph] == drawn


def test_weights_and_more_next_hops_than_birds_default(tmp_path):
    graph = nx.empty_graph(WAYS + 3)
    for spoke in range(3, WAYS + 3):
        graph.add_weighted_edges_from([(0, spoke, spoke / 4), (spoke, 1, 8 - spoke / 4)])
    graph.add_weighted_edges_from([(0, 1, 9), (1, 2, 0.75), (0, 2, 100)])
    with BareNetwork(graph, tmp_path, routing="ecmp", routes="ospf", weights=True) as net:
        assert net.next_hops(0)[1] == tuple(range(3, WAYS + 3))
        shares = net.call(link_shares, 0, 1, 1000)  # with a few hellos among them
        assert all(shares[0, spoke] > 0.4 / WAYS for spoke in range(3, WAYS + 3))
        weights = nx.single_source_dijkstra_path_length(graph, 0)
        assert net.call(weights_from_bird, 0, 0.25) == weights
        assert net.call(shell, "r2", "birdc show ospf neighbors").count("Full/PtP") == 2
        # Old BIRDs need an address for each end, and the router must still answer from its own.
        ends = net.call(shell, "r2", "ip -o -4 address show | grep peer").splitlines()
        assert len({line.split()[3] for line in ends}) == 2
        trace = net.call(shell, "h2", "traceroute -n -q1 -N1 -w30 10.0.1.2").splitlines()[1:]
        assert [line.split()[1] for line in trace] == ["10.0.2.1", "10.0.1.1", "10.0.1.2"]
        # Every path across grows heavier, and no lighter route may stay behind.
        net.set_link(1, 2, False)
        net.await_routes()
        graph.remove_edge(1, 2)
        assert_both_routings(net, graph, "weight")
