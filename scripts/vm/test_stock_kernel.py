"""What only a distribution's own kernel can show. scripts/test-vm runs this in its guest."""

import subprocess

import networkx as nx
import pytest

from testbed.lab import Lab
from tests.support.bare_network import BareNetwork, burst_at_a_stopped_switch, facts, link_shares
from tests.support.plans import assert_nothing_lost, plan_for

pytestmark = pytest.mark.packets

STOCK = {"datapath": "kernel", "delay_method": "netem"}

# A square with two tails. Node 3 is the best place by delay, by more than emulation adds.
MAP = """source,target,delay_ms
0,1,60
0,2,60
1,3,30
2,3,30
3,4,30
0,5,10
"""
DEMAND = "node,demand\n0,1\n1,2\n2,2\n4,4\n5,1\n"


def ping_ms(lab, source, address):
    command = lab.command(source, ["ping", "-c10", "-i0.2", "-q", address])
    summary = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return float(summary.rpartition("= ")[2].split("/")[0])


def test_a_service_follows_latency(tmp_path):
    (links := tmp_path / "map.csv").write_text(MAP)
    (demand := tmp_path / "demand.csv").write_text(DEMAND)
    options = {"delay": "map", "distance": "rtt", "rate": 30, "window": 20, "state_mb": 0.1}
    plan = plan_for(links, routing="ecmp", demand=str(demand), start="5", size=6, **options)
    with Lab(plan) as lab:
        assert 240 <= ping_ms(lab, "0", "10.0.4.2") < 340
        lab.search()
        result = lab.finish()
    print(result.path, result.machine, [each.load_error for each in result.rounds], result.timing)
    assert STOCK.items() <= result.machine.items()
    assert result.final == result.optimum == "3"
    assert_nothing_lost(result)
    assert all(each.load_error < 0.1 for each in result.rounds)
    # The host compared milliseconds. In hops, no cost would reach 3.
    assert result.rounds[0].costs["3"] > 0.8 * result.optimal_cost


def test_ecmp_splits_evenly_without_a_hash_seed(tmp_path):
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
    with BareNetwork(grid, tmp_path, routing="ecmp", ecmp_method="nftables") as net:
        assert net.call(facts)["datapath"] == "kernel"
        shares = net.call(link_shares, 0, 8, 6000)
    halves = [(0, 1), (0, 3), (5, 8), (7, 8)]
    expected = {link: 0.5 if link in halves else 0.25 for link in grid.edges}
    print("worst error", max(abs(shares[link] - expected[link]) for link in expected))
    assert shares == pytest.approx(expected, abs=0.03)


def test_what_the_kernel_datapath_drops_is_counted(tmp_path):
    with BareNetwork(nx.path_graph(2), tmp_path, datapath="kernel") as net:
        assert net.call(burst_at_a_stopped_switch, 1, 0, 20) == (20, 0)
        arrived, dropped = net.call(burst_at_a_stopped_switch, 0, 1, 10_000)
        print("arrived", arrived, "dropped", dropped)
        assert dropped > 0
        assert arrived + dropped == 10_000
        assert net.dropped_packets() == dropped
