"""Delay, jitter, loss, capacity and queues, as ping and iperf3 find them."""

import re

import networkx as nx
import pytest

from tests.support.bare_network import (
    BareNetwork,
    burst_at_a_stopped_delay_line,
    cut_while_sending,
    facts,
    iperf3,
    ping,
    round_trips,
    shell,
    state_when_straight_back_up,
)

pytestmark = pytest.mark.packets


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    graph = nx.star_graph(5)
    graph.edges[0, 5].update(delay_ms=20.0, jitter_ms=15.0, loss_percent=10.0)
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
    _, mean, best = net.call(iperf3, source, target)
    assert mean < 1.1 * mbps
    assert best > 0.8 * mbps


def test_a_plain_link_has_no_queue(net):
    assert "noqueue" in net.call(shell, "r0", "tc qdisc show dev to4")


def assert_pings_see(net, target, delay, jitter, loss, count=600):
    times = sorted(net.call(round_trips, 0, target, count))
    arrives = (1 - loss / 100) ** 2
    five_sigma = 5 * (arrives * (1 - arrives) / count) ** 0.5
    assert len(times) / count == pytest.approx(arrives, abs=five_sigma)
    # Each way is uniform, so a tenth of the round trips are over 1.1 jitters below their mean. A
    # busy machine only adds time, so the quick ones are those to judge by.
    assert times[0] >= 2 * (delay - jitter)
    luck = 0.4 * jitter  # five standard deviations, if half of 600 come back
    assert -luck <= times[len(times) // 10] - (2 * delay - 1.1 * jitter) < max(luck + 3, 10)


def test_ping_sees_jitter_and_loss_before_and_after_a_change(net):
    dropped = net.dropped_packets()
    assert_pings_see(net, 5, 20, 15, 10)
    net.shape_links({(5, 0): {"delay_ms": 40.0, "jitter_ms": 30.0, "loss_percent": 30.0}})
    assert_pings_see(net, 5, 40, 30, 30)
    net.shape_links({(0, 5): {}})
    assert_pings_see(net, 5, 0, 0, 0, count=50)
    assert net.dropped_packets() == dropped


def test_a_plain_link_takes_a_delay_and_a_capacity_as_it_runs(net):
    before = net.link_bytes()
    try:
        net.shape_links({(0, 4): {"delay_ms": 12.0, "capacity_mbps": 20.0}})
        assert_pings_see(net, 4, 12, 0, 0, count=30)
        net.shape_links({(0, 4): {"delay_ms": 2.0, "capacity_mbps": 3.0}})
        delivered, mean, best = net.call(iperf3, 0, 4)
    finally:
        net.shape_links({(0, 4): {}})
    assert mean < 1.1 * 3 and best > 0.8 * 3
    carried = net.link_bytes()[0, 4][1] - before[0, 4][1]
    assert carried == pytest.approx(delivered, rel=0.35)


@pytest.mark.parametrize("delay", [0.0, 1.0])
def test_a_queue_holds_as_many_packets_as_it_was_given(net, delay):
    net.shape_links({(0, 4): {"capacity_mbps": 0.1, "queue_packets": 5, "delay_ms": delay}})
    try:
        output = net.call(shell, "h0", "ping -nq -c40 -l40 -s1400 -W3 10.0.4.2")
    finally:
        net.shape_links({(0, 4): {}})
    # Two more pass at once, on the bucket's tokens.
    assert 5 <= int(re.search(r"(\d+) received", output)[1]) <= 8


def test_only_a_capacity_beyond_the_machine_is_found_to_be(net):
    assert net.ceiling_mbps() is None
    net.shape_links({(0, 4): {"capacity_mbps": 1e6}})
    try:
        assert 1 < net.ceiling_mbps() < 1e6
    finally:
        net.shape_links({(0, 4): {}})


def test_what_meets_a_link_as_it_goes_down_is_not_the_machines_loss(net):
    dropped = net.dropped_packets()
    assert net.call(cut_while_sending, 0, 4) > 0
    assert net.dropped_packets() == dropped


def test_a_link_that_was_cut_a_moment_ago_does_not_seem_ready(net):
    """Or restoring it would return too soon, and its first packets would be dropped."""
    assert {net.call(state_when_straight_back_up, 0, 4) for _ in range(10)} == {"not running"}
    assert net.call(ping, 0, 4)


def test_a_burst_waits_for_a_busy_delay_line_and_a_flood_is_counted(tmp_path):
    with BareNetwork(nx.path_graph(2), tmp_path, datapath="userspace") as net:
        assert net.call(burst_at_a_stopped_delay_line, 0, 1, 2000) == (2000, 0)
        arrived, dropped = net.call(burst_at_a_stopped_delay_line, 0, 1, 30_000)
    assert 0 < dropped == 30_000 - arrived
