"""Maps made from a formula: ``grid:7x7``, ``ring:20`` and ``ba:100``."""

import math
import re

import networkx as nx

from cdsma.errors import InputError
from topologies.limits import MAX_LINKS, MAX_NODES
from topologies.source import shown

USAGE = {
    "grid": "grid:ROWSxCOLUMNS with at least 2 nodes, such as grid:7x7",
    "ring": "ring:NODES with at least 3 nodes, such as ring:20",
    "ba": "ba:NODES or ba:NODES:LINKS with fewer links per new node (2 unless given) than nodes, "
    "such as ba:100",
}


def is_generator(spec: str) -> bool:
    return spec.partition(":")[0].strip().lower() in USAGE and ":" in spec


def generate(spec: str, seed: int) -> nx.Graph:
    """The map that ``spec`` describes, its nodes numbered from 0. Only ``ba`` uses the seed."""
    kind, _, rest = spec.lower().replace(" ", "").strip().partition(":")
    parts = re.split("[x×*]" if kind == "grid" else "[:,]", rest)
    sizes = [int(part) if re.fullmatch("[0-9]{1,15}", part) else 0 for part in parts]
    match kind, sizes:
        case "grid", [rows, columns] if rows * columns >= 2:
            _check_size(spec, rows * columns, 2 * rows * columns - rows - columns)
            graph = _grid(rows, columns)
        case "ring", [size] if size >= 3:
            _check_size(spec, size, size)
            graph = _ring(size)
        case "ba", [size] if size > 2:
            graph = _barabasi_albert(spec, size, 2, seed)
        case "ba", [size, links] if size > links > 0:
            graph = _barabasi_albert(spec, size, links, seed)
        case _:
            raise InputError(f"cannot make the map {shown(spec)}: write {USAGE[kind]}")
    name = f"{kind}:{('x' if kind == 'grid' else ':').join(map(str, sizes))}"
    graph.graph.update(name=name, source=name, dropped_nodes=0)
    return graph


def _check_size(spec: str, nodes: int, links: int) -> None:
    if nodes > MAX_NODES or links > MAX_LINKS:
        raise InputError(f"{spec} passes the limit of {MAX_NODES:,} nodes or {MAX_LINKS:,} links")


def _numbered(size: int, links: list[tuple[int, int]]) -> nx.Graph:
    names = [str(number) for number in range(size)]
    graph = nx.Graph()
    graph.add_nodes_from(names)
    graph.add_edges_from((names[a], names[b]) for a, b in sorted(map(sorted, links)))
    return graph


def _grid(rows: int, columns: int) -> nx.Graph:
    size = rows * columns
    across = [(node, node + 1) for node in range(size) if (node + 1) % columns]
    graph = _numbered(size, across + [(node, node + columns) for node in range(size - columns)])
    for number, node in enumerate(graph):
        row, column = divmod(number, columns)
        graph.nodes[node].update(x=float(column), y=float(rows - 1 - row))
    return graph


def _ring(size: int) -> nx.Graph:
    graph = _numbered(size, [(node, (node + 1) % size) for node in range(size)])
    for number, node in enumerate(graph):
        angle = math.tau * number / size
        graph.nodes[node].update(x=round(math.sin(angle), 9), y=round(math.cos(angle), 9))
    return graph


def _barabasi_albert(spec: str, size: int, links: int, seed: int) -> nx.Graph:
    _check_size(spec, size, (size - links) * links)
    return _numbered(size, list(nx.barabasi_albert_graph(size, links, seed=seed).edges))
