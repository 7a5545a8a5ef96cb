"""Loss, jitter and queue sizes, from a map's file to a plan."""

import networkx as nx
import pytest

import topologies

TOPO = """
from mininet.topo import Topo
class Lossy(Topo):
    def build(self):
        a, b, c = map(self.addSwitch, "abc")
        self.addLink(a, b, bw=10, delay="5ms", jitter="2ms", loss=1.5, max_queue_size=20)
        self.addLink(b, c, delay=900, jitter=250)
"""
FIRST = {
    "capacity_mbps": 10,
    "delay_ms": 5,
    "jitter_ms": 2,
    "loss_percent": 1.5,
    "queue_packets": 20,
}


@pytest.fixture
def topo(tmp_path):
    (path := tmp_path / "topo.py").write_text(TOPO)
    return path


def test_a_mininet_topo_keeps_all_that_its_links_say(topo):
    graph = topologies.load(topo, custom="Lossy")
    assert graph.edges["a", "b"] == FIRST
    assert graph.edges["b", "c"] == {"delay_ms": 0.9, "jitter_ms": 0.25}


@pytest.mark.parametrize("suffix", [".json", ".graphml", ".gml", ".dot", ".csv"])
def test_they_survive_being_written(topo, suffix):
    graph = topologies.load(topo, custom="Lossy")
    topologies.write(graph, topo.with_suffix(suffix))
    assert nx.utils.edges_equal(
        topologies.load(topo.with_suffix(suffix)).edges.data(), graph.edges.data()
    )


def test_a_table_may_give_percent_signs(tmp_path):
    (path := tmp_path / "links.csv").write_text("from,to,Loss (%)\na,b,0.5%\nb,c,2\n")
    graph = topologies.load(path)
    assert nx.get_edge_attributes(graph, "loss_percent") == {("a", "b"): 0.5, ("b", "c"): 2}
