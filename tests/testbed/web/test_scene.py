import re

import networkx as nx
import numpy as np
import pytest
from matplotlib.path import Path

import topologies
from testbed.web.scene import make_scene


def is_on_land(scene, place):
    rings = (
        np.array(re.findall(r"-?\d+", ring), dtype=float).reshape(-1, 2).cumsum(axis=0)
        for ring in scene.land.split("z")[:-1]
    )
    return sum(Path(ring).contains_point(place) for ring in rings) % 2 == 1


@pytest.mark.parametrize(
    ("land", "sea"),
    [
        ([(40.4, -3.7), (50.1, 8.7), (64.8, -18.5)], [(45.5, -5.0), (56.0, 3.0), (43.3, 34.0)]),
        ([(-25.0, 135.0), (-38.9, 176.2), (-17.8, 178.0)], [(-38.0, 160.0), (-28.0, -172.0)]),
        ([(40.0, -100.0), (-10.0, -55.0), (35.0, 105.0)], [(30.0, -40.0), (-20.0, 80.0)]),
    ],
    ids=["Europe", "across the date line", "the world"],
)
def test_the_land_lies_under_the_right_nodes(land, sea):
    graph = nx.path_graph([str(number) for number in range(len(land + sea))])
    for node, (lat, lon) in zip(graph, land + sea, strict=True):
        graph.nodes[node].update(lat=lat, lon=lon)
    scene = make_scene(graph)
    found = [is_on_land(scene, place) for place in scene.places]
    assert found == [True] * len(land) + [False] * len(sea)
    assert "GSHHG" in scene.credit


def test_a_map_with_no_geography_has_no_land():
    scene = make_scene(topologies.load("grid:3x3"))
    assert (scene.land, scene.borders, len(set(scene.places))) == ("", "", 9)
