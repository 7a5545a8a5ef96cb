"""Routing tables, held to a plain longest-prefix lookup."""

import ipaddress
import struct

import networkx as nx
import pytest

from cdsma.addresses import host_address, router_address
from testbed.network import netlink, routes


def lookup(table, node):
    address = int(ipaddress.ip_address(host_address(node)))
    for length in range(24, -1, -1):
        key = (address >> (32 - length) << (32 - length), length, 0)
        if key in table:
            return table[key]
    return b""


def next_hops(graph, distance, router, target, routing):
    there = distance[target]
    closer = [n for n in sorted(graph[router]) if router in there and there[n] < there[router]]
    chosen = closer[:1] if routing == "sp" else closer
    return b"".join(netlink.next_hop(routes.link_index(n), router_address(n)) for n in chosen)


@pytest.mark.parametrize("routing", ["sp", "ecmp"])
@pytest.mark.parametrize(("nodes", "links"), [(2, 1), (20, 25), (65, 90), (128, 150), (300, 500)])
def test_every_router_sends_every_address_along_shortest_paths(routing, nodes, links):
    graph = nx.gnm_random_graph(nodes, links, seed=nodes)  # in several pieces, but for the first
    distance = dict(nx.all_pairs_shortest_path_length(graph))
    for router, table in routes.routing_tables(graph, routing, False):
        for target in graph.nodes - {router}:
            assert lookup(table, target) == next_hops(graph, distance, router, target, routing)
        for unused in (nodes, 2 * nodes, 255 * 256):
            assert lookup(table, unused) == b""


def test_a_ring_needs_few_routes():
    tables = dict(routes.routing_tables(nx.cycle_graph(200), "sp", False))
    assert max(map(len, tables.values())) < 20


def test_no_address_is_ever_without_its_old_or_its_new_route():
    graph = nx.barabasi_albert_graph(100, 2, seed=1)
    old = dict(routes.routing_tables(graph, "sp", False))
    graph.remove_edges_from(list(graph.edges(0)))
    new = dict(routes.routing_tables(graph, "ecmp", False))
    for router in range(0, 100, 9):
        table = dict(old[router])
        allowed = {
            node: (lookup(old[router], node), lookup(new[router], node))
            for node in graph.nodes - {router}
        }
        for request in routes.changes(old[router], new[router]):
            key = (*struct.unpack_from("!I", request, 32), request[17], 0)
            if request == netlink.delete_route(key):
                del table[key]
            else:
                assert request == netlink.add_route(key, new[router][key])
                table[key] = new[router][key]
            assert all(lookup(table, node) in either for node, either in allowed.items())
        assert table == new[router]
        assert routes.changes(table, new[router]) == []
