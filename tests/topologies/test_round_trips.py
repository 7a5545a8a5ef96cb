"""Whatever saves a graph, it comes back as that graph or is refused, and never as another."""

import csv
import json
import random

import networkx as nx
import numpy as np
import openpyxl
import pytest

import topologies
from cdsma.errors import InputError

WORDS = ["a", "b", "c", "u", "v", "x", "y", "r1", "r2", "Oslo", "Köln", "start", "end", "to", "D"]


def random_graph(rng):
    """Mostly tiny, and with small whole weights: that is where one format looks like another."""
    size = rng.choice([2, 3, 3, 3, 4, 4, 4, 5, 5, 6, 7, 9, 14])
    names = rng.choice([range(size), range(size), range(1, size + 1), rng.sample(WORDS, size)])
    names = rng.choice([list(names), rng.sample(list(names), size)])
    graph = nx.DiGraph() if rng.random() < 0.2 else nx.Graph()
    graph.add_nodes_from(names)
    tree = rng.sample(names, size)
    links = [(node, rng.choice(tree[:place])) for place, node in enumerate(tree) if place]
    links += [rng.sample(names, 2) for _ in range(rng.choice([0, 1, size, size * size]))]
    weigh = rng.choice([None, lambda: rng.randint(1, 4), lambda: rng.randint(1, 999) / 16])
    weights = {frozenset(link): {"weight": weigh()} if weigh else {} for link in links}
    graph.add_edges_from((a, b, weights[frozenset((a, b))]) for a, b in links)
    return graph


def _text(make):
    return lambda graph, path: path.write_text(make(graph), "utf-8")


def _lines(generate, **options):
    return _text(lambda graph: "\n".join(generate(graph, **options)))


def _json(make):
    return _text(lambda graph: json.dumps(make(graph)))


def _with(write, **options):
    return lambda graph, path: write(graph, path, **options)


def _matrix(graph, empty=0, diagonal=0):
    matrix = nx.to_numpy_array(graph, dtype=float, nonedge=empty)
    np.fill_diagonal(matrix, diagonal)
    return matrix


def _cells(graph, empty=0):
    return [[f"{cell:g}" if cell else empty for cell in row] for row in _matrix(graph)]


def _savetxt(make=_matrix, **options):
    return lambda graph, path: np.savetxt(path, make(graph), **options)


def _save(make):
    def write(graph, path):
        with path.open("wb") as file:
            np.save(file, make(graph))

    return write


def _csv(make, **options):
    def write(graph, path):
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, **options).writerows(make(graph))

    return write


def _xlsx(make):
    def write(graph, path):
        book = openpyxl.Workbook()
        for row in make(graph):
            book.active.append(row)
        book.save(path)

    return write


def _side(graph, empty=0):
    return [[node, *row] for node, row in zip(graph, _cells(graph, empty), strict=True)]


def _both(corner, empty=0):
    return lambda graph: [[corner, *graph], *_side(graph, empty)]


def _upper(graph):
    return np.triu(_matrix(graph.to_undirected()))


def _links(graph):
    return [[a, b, *own.values()] for a, b, own in graph.edges.data()]


# What each keeps, and the share of the graphs that has to come back: refusing all would not do.
NAMED, BARE, UNWEIGHTED, BARE_UNWEIGHTED = (
    (True, True),
    (False, True),
    (True, False),
    (False, False),
)
WRITERS = {
    "graphml": (nx.write_graphml, NAMED, 1),
    "gml": (nx.write_gml, NAMED, 1),
    "gexf": (nx.write_gexf, NAMED, 1),
    "gexf 1.1": (_with(nx.write_gexf, version="1.1draft"), NAMED, 1),
    "pajek": (nx.write_pajek, NAMED, 1),
    "adjlist": (nx.write_adjlist, UNWEIGHTED, 1),
    "adjlist, commas": (_with(nx.write_adjlist, delimiter=","), UNWEIGHTED, 0.9),
    "adjlist, unmarked": (_lines(nx.generate_adjlist), UNWEIGHTED, 0),
    "multiline": (nx.write_multiline_adjlist, NAMED, 1),
    "multiline, unmarked": (_lines(nx.generate_multiline_adjlist), NAMED, 1),
    "edgelist": (nx.write_edgelist, NAMED, 1),
    "edgelist, commas": (_with(nx.write_edgelist, delimiter=","), NAMED, 1),
    "edgelist, bare": (_with(nx.write_edgelist, data=False), UNWEIGHTED, 0.9),
    "weighted": (nx.write_weighted_edgelist, NAMED, 0.9),
    "weighted, bars": (_with(nx.write_weighted_edgelist, delimiter="|"), NAMED, 0.9),
    "graph6": (lambda g, p: nx.write_graph6(nx.Graph(g), p), BARE_UNWEIGHTED, 0),
    "graph6, bare": (lambda g, p: nx.write_graph6(nx.Graph(g), p, header=False), BARE, 0),
    "sparse6": (lambda g, p: nx.write_sparse6(nx.Graph(g), p, header=False), BARE, 0),
    "latex": (nx.write_latex, NAMED, 0),
    "network text": (_lines(nx.generate_network_text), NAMED, 0),
    "network text, ASCII": (_lines(nx.generate_network_text, ascii_only=True), NAMED, 0),
    "node-link": (_json(lambda graph: nx.node_link_data(graph, edges="links")), NAMED, 1),
    "adjacency data": (_json(nx.adjacency_data), NAMED, 1),
    "cytoscape": (_json(nx.cytoscape_data), NAMED, 1),
    "dict of lists": (_json(nx.to_dict_of_lists), UNWEIGHTED, 0),
    "dict of dicts": (_json(nx.to_dict_of_dicts), NAMED, 0),
    "JSON links": (_json(_links), NAMED, 0.9),
    "JSON matrix": (_json(lambda graph: _matrix(graph).tolist()), BARE, 0.9),
    "savetxt": (_savetxt(), BARE, 0.9),
    "savetxt, %g": (_savetxt(fmt="%g"), BARE, 0.8),
    "savetxt, commas": (_savetxt(fmt="%.4f", delimiter=",", header="our map"), BARE, 0.9),
    "savetxt, bars": (_savetxt(fmt="%g", delimiter="|"), BARE, 0.8),
    "savetxt, %d": (_savetxt(lambda g: _matrix(g) > 0, fmt="%d"), BARE_UNWEIGHTED, 1),
    "savetxt, inf": (_savetxt(lambda g: _matrix(g, np.inf), fmt="%g"), BARE, 0.8),
    "savetxt, nan": (_savetxt(lambda g: _matrix(g, np.nan, np.nan), fmt="%g"), BARE, 0.9),
    "savetxt, ones": (_savetxt(lambda g: _matrix(g, 0, 1) > 0, fmt="%d"), BARE_UNWEIGHTED, 0.7),
    "savetxt, upper": (_savetxt(_upper, fmt="%g", delimiter="\t"), BARE, 0.8),
    "savetxt, lower": (_savetxt(lambda graph: _upper(graph).T, fmt="%g"), BARE, 0.8),
    "tofile": (lambda graph, path: _matrix(graph).tofile(path, ",", "%g"), BARE, 0),
    "tofile, binary": (lambda graph, path: _matrix(graph).tofile(path), BARE, 0),
    "printed": (_text(lambda graph: str(_matrix(graph))), BARE, 0),
    "repr": (_text(lambda graph: repr(_matrix(graph))), BARE, 0),
    "npy": (_save(_matrix), BARE, 0.8),
    "npy, bool": (_save(lambda graph: _matrix(graph) > 0), BARE_UNWEIGHTED, 1),
    "csv": (_csv(_cells), BARE, 0.8),
    "csv, quoted": (_csv(_cells, quoting=csv.QUOTE_ALL, delimiter=";"), BARE, 0.8),
    "csv, blanks": (_csv(lambda graph: _cells(graph, "")), BARE, 0.5),
    "csv, truth": (_csv(lambda graph: (_matrix(graph) > 0).tolist()), BARE_UNWEIGHTED, 1),
    "csv, top": (_csv(lambda graph: [list(graph), *_cells(graph)]), NAMED, 0.8),
    "csv, side": (_csv(_side), NAMED, 0.8),
    "csv, both": (_csv(_both(""), dialect="excel-tab"), NAMED, 1),
    "csv, both, blanks": (_csv(_both("", "")), NAMED, 0.6),
    "csv, corner": (_csv(_both("node")), NAMED, 0.9),
    "csv, no corner": (_csv(lambda graph: [list(graph), *_side(graph)]), NAMED, 0.9),
    "csv, links": (_csv(_links), NAMED, 0.9),
    "csv, header": (_csv(lambda g: [["source", "target", "weight"], *_links(g)]), NAMED, 1),
    "xlsx": (_xlsx(_both(None)), NAMED, 1),
}


def links_of(graph, name, weighted):
    return {
        frozenset((name(a), name(b))): weight if weighted else 1
        for a, b, weight in graph.edges.data("weight", default=1)
    }


@pytest.mark.parametrize("writer", WRITERS)
def test_a_saved_graph_comes_back_the_same_or_is_refused(writer, tmp_path, count=60):
    write, (named, weighted), share = WRITERS[writer]
    rng = random.Random(writer)
    path = tmp_path / "map"
    read = 0
    for _ in range(count):
        original = random_graph(rng)
        write(original, path)
        try:
            graph = topologies.load(path)
        except InputError:
            continue
        read += 1
        ids = {node: str(node if named else place) for place, node in enumerate(original)}
        labels = dict(graph.nodes(data="label")) if writer == "gml" else {}
        found = links_of(graph, lambda node, labels=labels: labels.get(node) or node, True)
        assert found == links_of(original, ids.get, weighted), path.read_bytes()
    assert read >= share * count


def test_every_writer_of_networkx_is_tried():
    with open(__file__, encoding="utf-8") as file:
        code = file.read()
    names = {name.removeprefix("write_") for name in dir(nx) if name.startswith("write_")}
    untried = {n for n in names if f"nx.write_{n}" not in code and f"nx.generate_{n}" not in code}
    assert untried == {"graphml_lxml", "graphml_xml"}  # write_graphml is one of these two
