"""Layouts, link delays and the measures of a map's shape."""

import math
from itertools import combinations

import networkx as nx
import pytest

import topologies
from cdsma.errors import InputError
from topologies import shape
from topologies.layout import positions
from topologies.links import link_delays


def placed(**places):
    graph = nx.path_graph(places)
    for node, place in places.items():
        graph.nodes[node].update(zip(("lon", "lat"), place, strict=False))
    return graph


def test_geography_has_north_up_and_east_to_the_right():
    graph = topologies.load("germany50")
    place = {graph.nodes[node]["label"]: at for node, at in positions(graph).items()}
    assert max(place, key=lambda city: place[city][1]) == "Flensburg"
    assert min(place, key=lambda city: place[city][0]) == "Aachen"


def test_a_map_across_the_date_line_is_not_torn():
    place = positions(placed(sydney=(151, -34), gap=(), fiji=(178, -18), samoa=(-172, -14)))
    assert sorted(place, key=lambda node: place[node][0]) == ["sydney", "gap", "fiji", "samoa"]


@pytest.mark.parametrize("spec", ["grid:4x9", "grid:1x2", "ring:200"])
def test_grids_and_rings_are_regular(spec):
    graph = topologies.load(spec)
    place = positions(graph)
    lengths = [math.dist(place[a], place[b]) for a, b in graph.edges]
    assert min(lengths) == pytest.approx(max(lengths), rel=1e-3)


@pytest.mark.parametrize("spec", ["ba:150:1", "ba:3", "topozoo/Uninett2010", "caida/3356"])
def test_no_node_hides_another_and_the_layout_repeats(spec):
    graph = topologies.load(spec)
    place = positions(graph)
    assert place == positions(graph)
    assert all(0 <= value <= 1 for at in place.values() for value in at)
    assert min(math.dist(a, b) for a, b in combinations(place.values(), 2)) > 0.003


def test_a_map_without_coordinates_is_untangled():
    graph = nx.relabel_nodes(nx.grid_2d_graph(8, 8), str)
    place = positions(graph)
    longest_link = max(math.dist(place[a], place[b]) for a, b in graph.edges)
    assert longest_link < min(math.dist(place[a], place[b]) for a, b in nx.non_edges(graph))


def test_delay_comes_from_the_link_then_its_length_then_its_ends():
    graph = placed(a=(0, 0), b=(1, 0), c=(2, 0), d=(), e=(20, 0), f=(20, 0))
    graph.edges["a", "b"].update(delay_ms=7, length_km=1000)
    graph.edges["b", "c"].update(length_km=1000)
    nine_degrees = 40_030 / 40 / 200
    assert list(link_delays(graph).values()) == pytest.approx(
        [7, 5, nine_degrees, nine_degrees, 0.01], rel=1e-3
    )


def test_a_map_with_nothing_to_go_by_has_no_delays():
    with pytest.raises(InputError, match="--delay MS"):
        link_delays(topologies.load("grid:2x2"))


@pytest.mark.parametrize("seed", range(8))
def test_shape_agrees_with_listing_every_path(seed, monkeypatch):
    graph = nx.connected_watts_strogatz_graph(14 + seed, 2 + seed % 3, 0.4, seed=seed)
    nx.set_edge_attributes(graph, {(a, b): 1 + (a + b) % 3 for a, b in graph.edges}, "whole")
    nx.set_edge_attributes(
        graph, {(a, b): w / 10 for a, b, w in graph.edges.data("whole")}, "weight"
    )

    def several(weight):
        paths = (nx.all_shortest_paths(graph, a, b, weight) for a, b in combinations(graph, 2))
        return sum(len(list(found)) > 1 for found in paths)

    expected = (nx.diameter(graph), True, several(None), True)
    monkeypatch.setattr(shape, "_BATCH", 5)
    assert shape.measure(graph) == expected
    monkeypatch.setattr(shape, "_EXACT_STEPS", 0)
    assert shape.measure(graph) == expected
    assert shape.weighted_multipath_pairs(graph) == several("whole")


def test_what_is_only_estimated_says_so(monkeypatch):
    for budget in ("_EXACT_STEPS", "_SAMPLE_STEPS", "_BOUND_STEPS"):
        monkeypatch.setattr(shape, budget, 0)
    assert shape.measure(topologies.load("ring:100")) == (50, False, 50, False)
