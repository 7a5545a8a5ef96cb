"""Settings are checked and resolved before anything starts."""

import math
import re

import networkx as nx
import pytest

import topologies
from cdsma.errors import InputError
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings


def plan(topology="grid:3x3", *, packets=False, graph=None, warn=None, **settings):
    return make_plan(
        Settings(topology=topology, **settings), packets=packets, graph=graph, warn=warn
    )


def line(**values):
    graph = nx.path_graph("abc")
    for name, pair in values.items():
        for link, value in zip(graph.edges.values(), pair, strict=True):
            link.update({} if value is None else {name: value})
    return graph


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"size": 1}, "--size must be at least 2"),
        ({"size": 2.5}, "size"),
        ({"size": 3, "alpha": 0.5}, "not both"),
        ({"alpha": 6.0}, "write 0.06"),
        ({"alpha": math.nan}, "--alpha"),
        ({"radius": 0}, "--radius"),
        ({"policy": "lom", "lom_radius": 3, "radius": 2}, "--lom-radius"),
        ({"policy": "best"}, "no policy 'best'"),
        ({"routing": "ospf"}, "routing"),
        ({"routing": "theory", "packets": True}, "only in the model"),
        ({"start": "99"}, "--start: the map has no node '99'"),
        ({"hosts": ("1", "x")}, "--hosts: the map has no node 'x'"),
        ({"hosts": ()}, "names no node"),
        ({"hosts": ("1", "2"), "start": "0"}, "cannot start at 0"),
        ({"distance": "rtt"}, "--delay"),
        ({"distance": "rtt", "delay": "0"}, "--delay"),
        ({"distance": "weight"}, "--weights"),
        ({"weights": True}, "no link weights"),
        ({"weights": True, "graph": line(weight=(1, None))}, "b - c has no weight"),
        ({"weights": True, "graph": line(weight=(0, 1))}, "a - b has the weight 0"),
        ({"weights": True, "graph": line(weight=(3e6, 3e6)), "packets": True}, "route metrics"),
        ({"delay": "soon"}, "milliseconds"),
        ({"delay": "nan"}, "milliseconds"),
        ({"delay": "map"}, "no link delays"),
        ({"capacity": "0"}, "Mbit/s"),
        ({"capacity": "map"}, "no link capacities"),
        ({"seed": -1}, "--seed"),
        ({"rate": math.inf}, "--rate"),
        ({"window": 0.0}, "--window"),
        ({"window": 700.0}, "--window must be from 0.01 to 600"),
        ({"radius": 10**30}, "--radius"),
        ({"weights": True, "graph": line(weight=(0.005, 1)), "packets": True}, "at least 0.01"),
        ({"state_mb": 101.0}, "--state-mb"),
        ({"interval": math.nan}, "--interval"),
        ({"pace": -1.0}, "--pace"),
        ({"service": "server"}, "go together"),
        ({"service": "server", "port": 70000}, "--port"),
        ({"topology": "ring:600", "packets": True}, "TTL"),
    ],
)
def test_a_bad_setting_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan(**settings)


def test_the_start_follows_the_seed_and_may_host():
    starts = [plan(seed=seed, hosts=("2", "7")).start for seed in range(12)]
    assert set(starts) == {"2", "7"}
    assert starts == [plan(seed=seed, hosts=("7", "2")).start for seed in range(12)]


def test_nodes_may_be_named_by_label():
    found = plan("sndlib/germany50", start="berlin", hosts=("Berlin", "Hamburg"))
    assert found.graph.nodes[found.start]["label"] == "Berlin"
    assert found.start in found.hosts and len(found.hosts) == 2


def test_links_have_just_the_delays_and_capacities_that_were_asked_for():
    graph = line(delay_ms=(3, 4), capacity_mbps=(10, None))
    warnings = []

    def links(**settings):
        return list(plan(graph=graph, warn=warnings.append, **settings).graph.edges.values())

    assert links() == [{}, {}]
    assert links(delay="map") == [{"delay_ms": 3}, {"delay_ms": 4}]
    assert links(delay="2", capacity="5") == [{"delay_ms": 2, "capacity_mbps": 5}] * 2
    assert not warnings
    assert links(capacity="map") == [{"capacity_mbps": 10}, {}]
    assert "1 of its links" in warnings[0]
    assert nx.utils.graphs_equal(graph, line(delay_ms=(3, 4), capacity_mbps=(10, None)))


def test_the_distance_is_what_the_routes_minimise_unless_given():
    graph = line(weight=(1, 2))
    assert plan(graph=graph).distance == "hops"
    assert plan(graph=graph, weights=True).distance == "weight"
    assert plan(graph=graph, weights=True, distance="hops").distance == "hops"
    assert plan(graph=graph, weights=True, distance="hops").rules.detours
    assert not plan(graph=graph, weights=True).rules.detours


def test_a_size_beyond_the_map_is_cut_with_a_warning():
    warnings = []
    assert plan(size=50, warn=warnings.append).rules.size == 9
    assert "9 nodes" in warnings[0]


def test_a_long_ring_fits_a_lab():
    assert len(plan(graph=topologies.load("ring:500"), packets=True).graph) == 500


@pytest.mark.parametrize(
    ("nodes", "given", "rate"),
    [(9, None, 1000), (200, None, 1000), (711, None, 280), (3000, None, 200), (711, 1000, 1000)],
)
def test_the_default_rate_fits_the_map(nodes, given, rate):
    assert plan(f"ba:{nodes}", rate=given).rate == rate
