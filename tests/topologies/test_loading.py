"""The catalogue, the generators, nodes' names, and saving."""

import json

import networkx as nx
import pytest

import topologies
from cdsma.errors import InputError
from tests.support.sample_maps import AWKWARD_NAMES, SAMPLES, content
from topologies import catalogue


def test_every_catalogue_map_loads_with_the_size_that_is_listed():
    # Gabriel graphs come in tens of each size, all from one generator: one of each size will do.
    names = [name for name in catalogue.names() if "gabriel" not in name or name.endswith("/0")]
    assert len(names) > 340
    for name in names:
        graph, entry = topologies.load(name), catalogue.describe(name)
        assert len(graph) + graph.graph["dropped_nodes"] == entry.nodes, name
        assert graph.number_of_edges() == entry.links, name
        assert entry.geographic == ("lat" in graph.nodes[next(iter(graph))]), name
        assert entry.geographic or name.startswith(("sndlib", "gabriel")), name
        assert "TopoHub" in graph.graph["credit"]


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("geant2012", "topozoo/Geant2012"),
        ("TOPOZOO/GEANT2012", "topozoo/Geant2012"),
        ("Germany50", "sndlib/germany50"),
        ("AS3320", "caida/2024-08/3320"),
        ("caida/3320", "caida/2024-08/3320"),
        ("sndlib/abilene", "sndlib/abilene"),
    ],
)
def test_short_names_in_any_case(spec, name):
    assert topologies.load(spec, warn=pytest.fail).graph["source"] == name


def test_a_short_name_of_two_maps_says_which_it_took():
    said = []
    topologies.load("abilene", warn=said.append)
    assert said == ["abilene: taken as topozoo/Abilene, not sndlib/abilene"]


@pytest.mark.parametrize("name", ["sndlib/india35", "sndlib/atlanta"])
def test_drawn_catalogue_maps_get_no_false_geography(name):
    graph = topologies.load(name)
    assert not nx.get_node_attributes(graph, "lat")
    assert not nx.get_edge_attributes(graph, "length_km")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("germny50", "Did you mean sndlib/germany50"),
        (str(SAMPLES / "zoo.grapml"), r"Did you mean \S*zoo.graphml"),
        (str(SAMPLES), "is a folder"),
        ("", "no file or catalogue map"),
        ("x" * 5000, "no file or catalogue map"),
        ("grid:7", "such as grid:7x7"),
        ("grid:1x1", "at least 2 nodes"),
        ("ring:2", "at least 3 nodes"),
        ("ring:-5", "at least 3 nodes"),
        ("ba:3:3", "fewer links"),
        ("grid:9999x9999", "passes the limit"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_map_that_cannot_be_had_gets_a_way_out(spec, message):
    with pytest.raises(InputError, match=message):
        topologies.load(spec)


def test_generators_number_from_zero_and_grids_by_row():
    grid = topologies.load("grid:3x4")
    assert list(grid) == [str(number) for number in range(12)]
    assert list(grid["5"]) == ["1", "4", "6", "9"]
    assert nx.is_isomorphic(grid, nx.grid_2d_graph(3, 4))
    assert list(topologies.load("Ring:20")["0"]) == ["1", "19"]
    assert nx.is_tree(topologies.load("ba:30:1"))


def test_the_seed_fixes_a_random_map():
    first, again, other = (content(topologies.load("ba:50", seed=seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert len(first[1]) == 2 * 48


@pytest.mark.parametrize(
    ("name", "node"),
    [("10", "10"), ("Köln", "0"), (" le  havre", "3"), ("LIEGE", "1"), ("3.0", "3")],
)
def test_a_node_is_found_by_id_or_label(name, node):
    assert topologies.find_node(topologies.load(SAMPLES / "zoo.gml"), name) == node


def test_an_id_comes_before_a_label():
    graph = topologies.load("sndlib/di-yuan")
    assert graph.nodes["1"]["label"] == "2"
    assert topologies.find_node(graph, "2") == "2"


@pytest.mark.parametrize(
    ("name", "message"),
    [("Zürich", "2 nodes are called 'Zürich'.*'2', '10'"), ("Le Harve", "did you mean 'Le Havre'")],
)
def test_a_name_that_fits_no_one_node_is_explained(name, message):
    with pytest.raises(InputError, match=message):
        topologies.find_node(topologies.load(SAMPLES / "zoo.gml"), name)


@pytest.fixture
def awkward(tmp_path):
    names = [*AWKWARD_NAMES, "'=x", "a\\N\\"]
    nodes = [
        {"id": name, "label": f"{name}!", "lat": 1e-7, "lon": -2.5, "demand": 1 / 3}
        for name in names
    ]
    links = [
        {"source": names[0], "target": name, "weight": 1.125, "bw": 1e22} for name in names[1:]
    ]
    (tmp_path / "in.json").write_text(json.dumps({"nodes": [*nodes, "alone"], "links": links}))
    graph = topologies.load(tmp_path / "in.json")
    assert set(graph) == set(names)
    return graph


@pytest.mark.parametrize("suffix", ["json", "graphml", "gml", "dot", "csv", "json.gz"])
def test_a_saved_map_loads_as_it_was(suffix, awkward, tmp_path):
    topologies.write(awkward, tmp_path / f"out.{suffix}")
    graph = topologies.load(tmp_path / f"out.{suffix}", warn=pytest.fail)
    assert list(graph.edges.data()) == list(awkward.edges.data())
    assert suffix == "csv" or dict(graph.nodes) == dict(awkward.nodes)
    assert "json" not in suffix or graph.graph == awkward.graph


def test_networkx_reads_what_we_save(awkward, tmp_path):
    for suffix, read in (("graphml", nx.read_graphml), ("gml", lambda p: nx.read_gml(p, "id"))):
        topologies.write(awkward, tmp_path / f"out.{suffix}")
        assert list(read(tmp_path / f"out.{suffix}").edges.data()) == list(awkward.edges.data())


def test_a_failed_save_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken.json").mkdir()
    for name, message in (("taken.json", "cannot write"), ("map.xyz", "end it in .json")):
        with pytest.raises(InputError, match=message):
            topologies.write(topologies.load("ring:3"), tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["taken.json"]
