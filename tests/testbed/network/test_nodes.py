"""The nodes as Mininet's CLI and API see them, and the switches' upkeep."""

import networkx as nx
import pytest

from cdsma.addresses import SEARCH_PORT, SERVICE_PORT
from tests.support import bare_network
from tests.support.bare_network import BareNetwork, mininet_cli, ping, shell, traceroute
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    folder = tmp_path_factory.mktemp("net")
    with BareNetwork(nx.cycle_graph(3), folder) as network:
        assert network.call(bare_network.shells_running) == 0
        yield network


def test_pingall_covers_the_hosts(net):
    assert "0% dropped (6/6 received)" in net.call(mininet_cli, "pingall")


def test_the_cli_describes_the_network(net):
    output = net.call(mininet_cli, "nodes", "net", "links", "dump")
    assert "h0 h1 h2 r0 r1 r2 s0 s1 s2" in output
    assert "r0 lan:s0-eth2 to1:to0 to2:to0" in output
    assert output.count("(OK OK)") == 9
    assert "<LabHost h1: eth0:10.0.1.2" in output


def test_the_cli_runs_commands_at_nodes(net):
    output = net.call(mininet_cli, "h0 ping -c1 h2", "h0 ping -c1 r1", "r1 ls /sys/class/net")
    assert "bytes from 10.0.2.2" in output
    assert "bytes from 10.0.1.1" in output
    assert output.split()[-4:] == ["lan", "lo", "to0", "to2"]


def test_open_vswitchs_tools_reach_the_switches(net):
    assert net.call(mininet_cli, "dpctl dump-flows").count("actions=output") == 6
    assert net.call(shell, "s1", "ovs-vsctl list-ports s1").split() == ["s1-eth1", "s1-eth2"]
    assert "dpid:0000000000000002" in net.call(shell, "h0", "ovs-ofctl -O OpenFlow13 show s1")


def test_routes_follow_the_clis_link_command(net):
    net.call(mininet_cli, "link r0 r1 down")
    assert net.call(traceroute, 0, 1) == [0, 2, 1]
    net.call(mininet_cli, "link r0 r1 up")
    assert net.call(traceroute, 0, 1) == [0, 1]


def test_a_host_keeps_its_routes_while_unplugged(net):
    net.call(mininet_cli, "link h0 s0 down")
    assert "NO-CARRIER" in net.call(shell, "h0", "ip link show eth0")
    net.call(mininet_cli, "link h0 s0 up")
    wait_until(lambda: net.call(ping, 0, 1))


def test_a_restarted_switch_has_no_rules_and_its_neighbours_keep_theirs(net):
    net.restart_switch(1)
    assert net.flows(1) == []
    assert len(net.flows(0)) == 2
    net.call(bare_network.pass_everything, 1)
    wait_until(lambda: net.call(ping, 0, 1))


def test_calling_the_controller_again_keeps_the_rules(net):
    def target():
        return net.call(shell, "s0", "ovs-vsctl get-controller s0")

    before = target()
    net.reconnect_switches()
    assert target() != before
    net.call(shell, "s0", "ovs-vsctl set Bridge s0 external_ids:applied=yes")  # waits for it
    assert len(net.flows(0)) == 2


def test_a_service_port_outlasts_a_restart_of_its_switch(net):
    def ports():
        return net.call(shell, "s2", "ovs-ofctl -O OpenFlow13 show s2")

    net.add_port(2, "control", "service")
    net.restart_switch(2)
    net.call(bare_network.pass_everything, 2)
    assert "3(s2-eth3)" in ports()
    net.remove_port(2)
    assert "s2-eth3" not in ports() + net.call(shell, "s2", "ip link")


def test_a_port_that_open_vswitch_cannot_open_is_an_error(net):
    with pytest.raises(AssertionError, match=r"RunError: .*s0-eth7"):
        net.call(bare_network.add_missing_port)
    net.call(shell, "s0", "ovs-vsctl del-port s0-eth7")


def test_a_burst_waits_for_a_busy_switch_and_a_flood_is_counted(tmp_path):
    with BareNetwork(nx.path_graph(2), tmp_path, datapath="userspace") as net:
        assert net.call(bare_network.burst_at_a_stopped_switch, 0, 1, 2000) == (2000, 0)
        arrived, dropped = net.call(bare_network.burst_at_a_stopped_switch, 0, 1, 30_000)
        assert dropped > 0
        assert arrived + dropped == 30_000
        net.restart_switch(0)
        assert net.dropped_packets() == dropped


def test_control_loss_hits_control_datagrams_only(net):
    net.drop_control(0.25)
    assert net.call(bare_network.arrivals, 0, 2, SEARCH_PORT, 2000) == pytest.approx(1500, abs=120)
    assert net.call(bare_network.arrivals, 0, 2, SERVICE_PORT, 200) == 200
    net.drop_control(0)
    assert net.call(bare_network.arrivals, 0, 2, SEARCH_PORT, 200) == 200
