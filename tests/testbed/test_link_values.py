"""Loss, jitter and queue sizes, from a map's file to a plan."""

import networkx as nx
import pytest

import topologies
from cdsma.errors import InputError
from testbed.network.ospf import check_ospf_load
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings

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


def links_of(topology, **settings):
    warnings = []
    plan = make_plan(
        Settings(topology=str(topology), **settings), packets=True, warn=warnings.append
    )
    return plan.graph.edges, " ".join(warnings)


def test_a_maps_values_apply_when_asked_for_and_are_never_dropped_in_silence(topo):
    options = dict.fromkeys(("delay", "jitter", "loss", "capacity", "queue"), "map")
    assert links_of(topo, custom="Lossy", **options)[0]["a", "b"] == FIRST
    links, warnings = links_of(topo, custom="Lossy", delay="1", jitter="map")
    assert links["a", "b"] == {"delay_ms": 1, "jitter_ms": 1}
    assert "--loss map and --queue map" in warnings and "jitter is cut down" in warnings


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"jitter": "1"}, "add --delay"),
        ({"queue": "9"}, "add --capacity"),
        ({"loss": "map"}, "no link loss"),
        ({"loss": "1%"}, "from 0 to 50 percent"),
    ],
)
def test_a_value_that_cannot_apply_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        links_of("ring:3", **settings)


def test_maps_beyond_ospf_are_refused(tmp_path):
    (path := tmp_path / "links.csv").write_text("from,to,weight\na,b,1\nb,c,70000\n")
    with pytest.raises(InputError, match="whole numbers up to 65,535"):
        links_of(path, weights=True, routes="ospf")
    check_ospf_load(topologies.load("ba:200"), cpus=2)
    with pytest.raises(InputError, match="processors, and this machine has 2"):
        check_ospf_load(topologies.load("ba:711"), cpus=2)
