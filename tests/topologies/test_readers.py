"""Each format gives its nodes, links and values, whatever wrote it."""

import csv
import gzip
import json
import sys

import networkx as nx
import pytest

import topologies
from cdsma.errors import InputError
from tests.support.maps import shared_map
from tests.support.sample_maps import MAP_FILES, SAMPLES, content, load_data
from topologies.shape import measure

SQUARE_WITH_TAIL = nx.Graph([(0, 1), (1, 3), (3, 2), (2, 0), (2, 4)])
COLOGNE = {"label": "Köln", "lat": 50.94, "lon": 6.96}
SNDLIB_COLOGNE = {"lat": 50.94, "lon": 6.96, "demand": 1234.5}


@pytest.mark.parametrize("name", MAP_FILES)
def test_a_format_is_known_by_its_content_even_gzipped_under_a_wrong_name(name, tmp_path):
    graph, _ = load_data(tmp_path, gzip.compress((SAMPLES / name).read_bytes()), "wrong.gml")
    assert nx.is_isomorphic(graph, SQUARE_WITH_TAIL)
    assert graph.graph["dropped_nodes"] == 0


@pytest.mark.parametrize(
    ("name", "a", "b", "node", "link"),
    [
        ("zoo.graphml", "0", "1", COLOGNE, {"weight": 1, "capacity_mbps": 2500}),
        ("zoo.gml", "0", "1", COLOGNE, {"weight": 1, "capacity_mbps": 2500}),
        ("yed.graphml", "n0", "n1::n0", {"label": "Köln", "x": 100, "y": -20}, {}),
        (
            "node-link.json",
            "0",
            "1",
            COLOGNE,
            {"weight": 2.5, "capacity_mbps": 1e4, "delay_ms": 0.5},
        ),
        ("netdice.json", "0", "1", {}, {"weight": 4}),
        ("routers.cch", "0", "1", {"label": "Cologne, Germany"}, {}),
        ("latencies.intra", "Cologne,+Germany1", "Liege,+Belgium2", {}, {"delay_ms": 1.5}),
        ("sndlib.txt", "Köln", "Liège", SNDLIB_COLOGNE, {"weight": 2.5, "capacity_mbps": 40}),
        ("sndlib.xml", "Köln", "Liège", SNDLIB_COLOGNE, {"weight": 2.5, "capacity_mbps": 40}),
        (
            "repetita.graph",
            "0",
            "1",
            COLOGNE,
            {"weight": 10, "capacity_mbps": 2500, "delay_ms": 1.25},
        ),
        (
            "repetita.graph",
            "4",
            "2",
            {"label": "Chur"},
            {"weight": 10, "capacity_mbps": 1000, "delay_ms": 0.5},
        ),
        (
            "waxman.brite",
            "1",
            "0",
            {"x": 30, "y": 0},
            {"capacity_mbps": 10, "delay_ms": 0.1, "length_km": 30},
        ),
        ("waxman.brite", "4", "2", {"x": 0, "y": 70}, {"capacity_mbps": 10, "length_km": 30}),
        (
            "graphviz.dot",
            "a",
            "b",
            {"label": "Köln", "x": 10, "y": 20},
            {"weight": 2.5, "capacity_mbps": 1e4, "delay_ms": 0.5},
        ),
        ("graphviz.dot", "b", "Le Havre", {"label": "Liège"}, {"capacity_mbps": 1000}),
        ("as-rel.txt", "64500", "64501", {}, {}),
        ("links.csv", "Köln", "Liège", {}, {"weight": 2.5, "capacity_mbps": 1e4, "delay_ms": 0.5}),
        ("edges.txt", "0", "1", {}, {"weight": 2.5}),
    ],
)
def test_values_are_kept_in_our_units(name, a, b, node, link):
    graph = topologies.load(SAMPLES / name)
    assert graph.nodes[a] == node
    assert graph.edges[a, b] == link


def test_every_real_map_gives_its_counts():
    with shared_map("expected.tsv").open() as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    assert rows
    for row in rows:
        graph = topologies.load(shared_map(row["path"]))
        found = {
            "nodes": len(graph) + graph.graph["dropped_nodes"],
            "lcc_nodes": len(graph),
            "lcc_links": graph.number_of_edges(),
            "lcc_diameter": measure(graph).diameter,
        }
        assert found == {key: int(row[key]) for key in found}, row["path"]


def test_one_line_says_what_was_merged_and_dropped(tmp_path):
    graph, said = load_data(tmp_path, "r10 r2\nr10 r2\nr2 r10\nr2 r2\nr1 r2\nx y\n")
    assert list(graph) == ["r1", "r2", "r10"]
    assert list(graph["r2"]) == ["r1", "r10"]
    assert graph.graph["dropped_nodes"] == 2
    assert said == (
        f"{tmp_path / 'map'}: merged 1 parallel link; dropped 1 self-loop; "
        "dropped 2 nodes and 1 link outside the largest component ('x', 'y')"
    )


def test_directions_that_differ_give_the_lower_value_and_a_note(tmp_path):
    graph, said = load_data(tmp_path, "digraph { a -> b [cost=5, bw=10]; b -> a [cost=3, bw=20] }")
    assert graph.edges["a", "b"] == {"weight": 3, "capacity_mbps": 10}
    assert "directions of 1 link differ" in said


def test_a_value_that_makes_no_sense_is_left_out_with_a_note(tmp_path):
    graph, said = load_data(tmp_path, 'graph { a [lat=91, lon=0]; a -- b [capacity="high"] }')
    assert content(graph) == ([("a", {}), ("b", {})], [("a", "b", {})])
    assert "'lat'" in said
    assert "'high'" in said


def _json(make):
    return lambda graph, path: path.write_text(json.dumps(make(graph)))


@pytest.mark.parametrize(
    "write",
    [
        nx.write_graphml,
        nx.write_gml,
        nx.write_edgelist,
        nx.write_weighted_edgelist,
        _json(nx.adjacency_data),
        _json(nx.cytoscape_data),
        _json(lambda graph: [[a, b, w] for a, b, w in graph.edges.data("weight")]),
    ],
)
def test_what_networkx_writes_loads_as_the_same_graph(write, tmp_path):
    original = nx.connected_watts_strogatz_graph(30, 4, 0.3, seed=1)
    nx.set_edge_attributes(original, {(a, b): (a + b) / 8 for a, b in original.edges}, "weight")
    write(original, tmp_path / "map")
    graph = topologies.load(tmp_path / "map")
    assert nx.utils.edges_equal(
        nx.relabel_nodes(graph, int).edges.data("weight"), original.edges.data("weight")
    )


def test_unquoted_dot_names_may_hold_hyphens_and_addresses(tmp_path):
    graph, _ = load_data(tmp_path, "graph{New-York--192.0.2.1--x[weight=1e-2] x---7}")
    assert list(graph) == ["192.0.2.1", "-7", "New-York", "x"]
    assert graph.edges["New-York", "192.0.2.1"] == {"weight": 0.01}


def test_old_d3_links_name_nodes_by_their_place(tmp_path):
    nodes = [{"name": name} for name in ("c", "a", "b")]
    links = [{"source": 0, "target": 1}, {"source": 0, "target": 2}]
    graph, _ = load_data(tmp_path, json.dumps({"nodes": nodes, "links": links}))
    assert list(graph.edges) == [("a", "c"), ("b", "c")]


def test_pixels_are_not_taken_for_degrees(tmp_path):
    text = "NODES (\n A ( 10.00 20.00 )\n B ( 30.00 5.00 )\n)\nLINKS (\n L ( A B ) 0 0 0 0 ( )\n)\n"
    assert load_data(tmp_path, text)[0].nodes["A"] == {"x": 10, "y": 20}


def test_repetita_maps_made_from_rocketfuel_have_milliseconds(tmp_path):
    text = "NODES 2\nlabel x y\nA 0.0 0.0\nB 0.0 0.0\n\nEDGES 1\nlabel src dest weight bw delay\n"
    graph, said = load_data(tmp_path, text + "Link_0 0 1 450 10000000 16\n")
    assert graph.edges["0", "1"]["delay_ms"] == 16
    assert "milliseconds" in said


def test_rocketfuel_weights_and_latencies_are_told_apart_by_name(tmp_path):
    data = (SAMPLES / "latencies.intra").read_bytes()
    for name, says in (("weights.intra", False), ("copy.txt", True)):
        graph, said = load_data(tmp_path, data, name)
        assert graph.edges["Zurich3", "Zurich5"] == {"weight": 1}
        assert ("took the numbers as weights" in said) == says


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            '<graphml><graph>\n<node id="a"/>\n<edge source="a" target="b"/></graph></graphml>',
            "line 3: the node 'b'",
        ),
        ("graph [\nnode [ id 1 ]\nnode [ id 1 ]\n]", "line 3: a second node has the id '1'"),
        ('{"nodes": [1, 2],\n"links": [[1, 2],\n[2, 7]]}', "line 3: the node '7'"),
        ('{"links": [\n[1, 2],\n]}', "line 3: this is not valid JSON|line 2: .*trailing comma"),
        ('{"format": 2, "nodes": [], "edges": []}', "format 2.*upgrade"),
        ("graph {\n a -- b;\n c -- ;\n}", "line 3: expected a name"),
        ("a a\n", "no link between two different nodes"),
        ("node,demand\na,1\n", "this is a demand file"),
        ("DEMANDS 1\nlabel src dest bw\nd 0 1 5\n", "REPETITA demand file"),
        ('<?xml version="1.0"?>\n<svg/>', "line 2: .*'svg' is none of GraphML"),
        ("<!DOCTYPE html><html></html>", "a web page"),
        ("PK\x03\x04", "zip archive or a workbook"),
    ],
)
def test_a_faulty_or_foreign_file_is_refused_with_its_cause(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load_data(tmp_path, text)


def test_a_mininet_topo_is_built_with_its_arguments():
    graph = topologies.load(SAMPLES / "custom.py", custom="square,bw=50")
    assert nx.is_isomorphic(graph, SQUARE_WITH_TAIL)
    assert graph.edges["s1", "s2"] == {"capacity_mbps": 50, "delay_ms": 5}
    assert graph.edges["s2", "s4"] == {"delay_ms": 0.25}
    assert len(topologies.load(SAMPLES / "custom.py", custom="Square")) == 5
    with pytest.raises(InputError, match="no Topo called 'round'; it has Square, square"):
        topologies.load(SAMPLES / "custom.py", custom="round")


def test_a_mininet_topo_imports_the_modules_beside_it_and_leaves_no_trace(tmp_path):
    code = "from mininet.topo import LinearTopo\nimport sizes\n"
    code += "topos = {'line': lambda: LinearTopo(sizes.SWITCHES)}\n"
    for switches in (2, 3):
        (tmp_path / "sizes.py").write_text(f"SWITCHES = {switches}\n")
        assert len(load_data(tmp_path, code, "topo.py", custom="line")[0]) == 2 * switches
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sizes.py", "topo.py"]
    assert str(tmp_path) not in sys.path


def test_python_runs_only_when_asked_for(tmp_path, capsys):
    proof = tmp_path / "ran"
    code = f"import mininet.topo\nopen({str(proof)!r}, 'w').close()\nprint('hello')\n1 / 0\n"
    for name in ("topo.py", "topo.txt"):
        with pytest.raises(InputError, match="--custom"):
            load_data(tmp_path, code, name)
    assert not proof.exists()
    with pytest.raises(InputError, match=r"line 4: .*ZeroDivisionError"):
        load_data(tmp_path, code, "topo.py", custom="any")
    assert proof.exists()
    assert capsys.readouterr().out == ""
