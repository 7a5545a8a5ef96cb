"""Where packets really go, under each ECMP method."""

import re
from collections import defaultdict
from itertools import pairwise

import networkx as nx
import pytest

from testbed.network import ecmp
from tests.support.bare_network import BareNetwork, facts, link_shares, ping, shell, traceroute

pytestmark = pytest.mark.packets

FLOWS = 4000
LAST = 15


def layers():
    """Splits of 3, 2, 2 and 7 ways in a row. A shared hash would leave most of the links idle."""
    graph = nx.empty_graph(LAST + 1)
    for one, other in pairwise([[0], [1, 2, 3], [4, 5], [6, 7], range(8, 15), [LAST]]):
        graph.add_edges_from((a, b) for a in one for b in other)
    return graph


def even_shares(graph, source, target, weight=None):
    distance = nx.shortest_path_length(graph, target=target, weight=weight)
    load, shares = defaultdict(float, {source: 1.0}), {}
    for node in sorted(distance, key=distance.get, reverse=True):
        hops = [
            other
            for other, link in graph[node].items()
            if distance[other] + link.get(weight, 1) == distance[node]
        ]
        for hop in hops if load[node] else ():
            shares[node, hop] = load[node] / len(hops)
            load[hop] += shares[node, hop]
    return shares


def assert_even(net, graph, source=0, target=LAST, weight=None):
    expected = even_shares(graph, source, target, weight)
    measured = net.call(link_shares, source, target, FLOWS)
    assert measured.keys() == expected.keys()
    for link, share in expected.items():
        five_sigma = 5 * (max(0, share * (1 - share)) / FLOWS) ** 0.5
        assert measured[link] == pytest.approx(share, abs=five_sigma + 1e-9), link


@pytest.fixture(scope="module", params=["auto", "nftables"])
def method(request):
    return request.param


@pytest.fixture(scope="module")
def net(method, tmp_path_factory):
    folder = tmp_path_factory.mktemp("net")
    with BareNetwork(layers(), folder, routing="ecmp", ecmp_method=method) as network:
        yield network


def test_ecmp_splits_evenly_at_every_router(net, method):
    assert method in ("auto", net.call(facts)["ecmp_method"])
    assert_even(net, net.graph)
    assert_even(net, net.graph, LAST, 0)


def test_new_seeds_move_flows_and_the_old_ones_bring_them_back(net):
    first = net.call(link_shares, 0, LAST, 200)
    try:
        net.set_hashes(2)
        assert net.call(link_shares, 0, LAST, 200) != first
        assert_even(net, net.graph)
    finally:
        net.set_hashes(1)
    assert net.call(link_shares, 0, LAST, 200) == first


def test_a_shared_hash_leaves_links_idle(net):
    net.set_hashes(1, True)
    try:
        used = net.call(link_shares, 0, LAST, 500)
    finally:
        net.set_hashes(1)
    # A flow that went left at one fork of two goes left at the next.
    assert {link for link in used if link[0] in (4, 5)} == {(4, 6), (5, 7)}


def test_the_packed_rules_say_what_their_text_does(net):
    def words(rules):  # versions of nft differ in which numbers they show in hexadecimal
        return re.sub(r"0x[0-9a-f]+", lambda number: str(int(number[0], 16)), rules).split()

    listed = re.sub(
        r"seed \w+", "seed SEED", net.call(shell, "r4", "nft list table ip ecmp 2>/dev/null")
    )
    expected = ecmp.RULES if net.call(facts)["ecmp_method"] == "nftables" else ""
    assert words(listed) == words(expected.replace("ROUTER", "10.0.4.1"))


def test_next_hops_are_read_from_the_kernel(net):
    hops = net.next_hops(0)
    assert (hops[0], hops[2], hops[LAST]) == ((), (2,), (1, 2, 3))


def test_single_path_takes_the_first_next_hop_and_ecmp_comes_back(net):
    net.set_routing("sp")
    try:
        path = [0, 1, 4, 6, 8, LAST]
        assert net.call(traceroute, 0, LAST) == path
        assert net.call(link_shares, 0, LAST, 200) == dict.fromkeys(pairwise(path), 1.0)
        assert "10.0.15.0/24 via 10.0.1.1 dev to1 proto static onlink" in net.routes(0)
    finally:
        net.set_routing("ecmp")
    assert_even(net, net.graph)


def test_traceroute_follows_a_shortest_path_under_ecmp(net):
    assert net.call(traceroute, 0, LAST) in list(nx.all_shortest_paths(net.graph, 0, LAST))


def test_a_reply_shows_its_hops(net):
    assert net.call(ping, 0, LAST)[0][0] == 255 - 6
    assert net.call(ping, 0, 1)[0][0] == 255 - 2


def test_fragmented_datagrams_arrive(net):
    shares = net.call(link_shares, 0, LAST, 20, 2000)
    assert sum(share for (router, _), share in shares.items() if router == 0) == pytest.approx(2)


def test_the_split_stays_even_as_links_and_nodes_fail_and_recover(net):
    damaged = net.graph.copy()
    damaged.remove_edge(0, 2)
    damaged.remove_node(9)
    net.set_link(2, 0, False)
    net.set_node(9, False)
    try:
        assert "state DOWN" in net.call(shell, "r2", "ip link show to0")
        assert_even(net, damaged)
        assert net.call(ping, 0, 9) == []
    finally:
        net.set_link(0, 2, True)
        net.set_node(9, True)
    assert_even(net, net.graph)


def test_a_recovered_node_does_not_mend_a_cut_link(net):
    net.set_link(0, 1, False)
    try:
        net.set_node(1, False)
        net.set_node(1, True)
        assert len(net.call(traceroute, 0, 1)) == 4
    finally:
        net.set_link(0, 1, True)
    assert net.call(traceroute, 0, 1) == [0, 1]


def test_weights_choose_the_paths_and_become_metrics(method, tmp_path):
    graph = nx.empty_graph(5)
    graph.add_weighted_edges_from(
        [(0, 4, 3), (0, 1, 1), (1, 4, 2), (0, 2, 0.5), (2, 1, 0.5), (0, 3, 2), (3, 4, 2)]
    )
    with BareNetwork(graph, tmp_path, routing="ecmp", weights=True, ecmp_method=method) as net:
        assert_even(net, graph, 0, 4, "weight")
        [route] = [line for line in net.routes(0) if line.startswith("10.0.4.0/24")]
        assert "metric 3000" in route
        net.set_node(1, False)
        net.set_link(0, 4, False)
        [route] = [line for line in net.routes(0) if line.startswith("10.0.4.0/24")]
        assert "metric 4000" in route
        assert net.call(traceroute, 0, 4) == [0, 3, 4]


def test_a_wide_split_with_merged_prefixes(tmp_path):
    graph = nx.complete_bipartite_graph(2, 67)
    with BareNetwork(graph, tmp_path, routing="ecmp", ecmp_method="nftables") as net:
        assert len(net.routes(2)) < 20
        assert net.next_hops(2) == [(0,), (1,), ()] + [(0, 1)] * 66
        assert_even(net, graph, 0, 1)
        assert_even(net, graph, 68, 2)
