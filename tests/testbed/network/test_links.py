"""Delay and capacity, as ping and iperf3 find them."""

import statistics

import networkx as nx
import pytest

from tests.support.bare_network import BareNetwork, facts, iperf3, ping, shell

pytestmark = pytest.mark.packets


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    graph = nx.star_graph(4)
    graph.edges[0, 1].update(delay_ms=20.0)
    graph.edges[0, 2].update(capacity_mbps=4.0)
    graph.edges[0, 3].update(delay_ms=7.5, capacity_mbps=6.0)
    with BareNetwork(graph, tmp_path_factory.mktemp("net")) as network:
        yield network


def round_trip(net, source, target):
    """The least of several, since a busy machine can only add to it."""
    return min(ms for _, ms in net.call(ping, source, target, 15))


@pytest.mark.parametrize(("source", "target", "one_way"), [(0, 1, 20), (3, 0, 7.5), (1, 3, 27.5)])
def test_a_packet_is_held_for_each_links_delay(net, source, target, one_way):
    assert net.call(facts)["delay_method"] in ("netem", "userspace")
    # Half of the delay, or twice it, is the kind of mistake to catch.
    assert 2 * one_way <= round_trip(net, source, target) < 3 * one_way + round_trip(net, 0, 4)


def test_delay_outlasts_a_cut(net):
    net.set_link(0, 1, False)
    assert net.call(ping, 0, 1) == []
    net.set_link(0, 1, True)
    assert net.call(ping, 0, 1)[0][1] >= 40


@pytest.mark.parametrize(("source", "target", "mbps"), [(0, 2, 4), (2, 0, 4), (0, 3, 6)])
def test_tcp_gets_about_the_links_capacity(net, source, target, mbps):
    rates = net.call(iperf3, source, target)
    assert statistics.mean(rates) < 1.1 * mbps
    assert max(rates) > 0.8 * mbps


def test_a_plain_link_has_no_queue(net):
    assert "noqueue" in net.call(shell, "r0", "tc qdisc show dev to4")
