"""How far across a map is, and how many of its pairs of nodes have several shortest paths."""

import random
from typing import NamedTuple

import networkx as nx
import numpy as np

_BATCH = 8192
"""Searches that run at once, one for each bit of an integer."""
_EXACT_STEPS = 5_000_000
_SAMPLE_STEPS = 2_000_000
_BOUND_STEPS = 30_000_000


class Shape(NamedTuple):
    diameter: int
    """In hops. A lower bound unless ``diameter_exact``."""
    diameter_exact: bool
    multipath_pairs: int
    """Unordered pairs with more than one path of fewest hops. An estimate unless exact."""
    multipath_exact: bool


def measure(graph: nx.Graph) -> Shape:
    """Exact for maps of some thousands of nodes, and done in seconds on any."""
    depth = nx.eccentricity(graph, next(iter(graph)))
    batches = -(-len(graph) // _BATCH)
    if 2 * graph.number_of_edges() * depth * batches <= _EXACT_STEPS:
        diameter, multipath = _search_from_all(graph)
        return Shape(diameter, True, multipath, True)
    count = min(len(graph), max(3, _SAMPLE_STEPS // (len(graph) + graph.number_of_edges())))
    sources = random.Random(0).sample(list(graph), count)
    found = sum(_count_multipath(nx.predecessor(graph, source)) for source in sources)
    return Shape(*_bound_diameter(graph), found * len(graph) // (2 * count), count == len(graph))


def weighted_multipath_pairs(graph: nx.Graph) -> int | None:
    """Pairs with several lightest paths, if the map is small and has weights that matter."""
    weights = {weight for *_, weight in graph.edges(data="weight", default=0)}
    if len(weights) < 2 or not 1e-6 <= min(weights) <= max(weights) <= 1e100:
        return None
    if len(graph) * graph.number_of_edges() > _SAMPLE_STEPS:
        return None
    whole = nx.Graph()  # in whole numbers, 0.1 + 0.2 ties with 0.3
    whole.add_weighted_edges_from((a, b, round(w * 1e6)) for a, b, w in graph.edges(data="weight"))
    found = 0
    for source in whole:
        before, nearest_first = nx.dijkstra_predecessor_and_distance(whole, source)
        found += _count_multipath({node: before[node] for node in nearest_first})
    return found // 2


def _count_multipath(predecessors: dict[str, list[str]]) -> int:
    """The nodes that a search reached in several ways. They come nearest first."""
    several: set[str] = set()
    for node, before in predecessors.items():
        if len(before) > 1 or (before and before[0] in several):
            several.add(node)
    return len(several)


def _search_from_all(graph: nx.Graph) -> tuple[int, int]:
    """Breadth-first search from every node. Bit ``s`` of each integer belongs to source ``s``."""
    number = {node: index for index, node in enumerate(graph)}
    neighbours = [[number[other] for other in graph[node]] for node in graph]
    diameter = multipath = 0
    for first in range(0, len(graph), _BATCH):
        sources = range(first, min(first + _BATCH, len(graph)))
        unseen = [(1 << len(sources)) - 1] * len(graph)
        # For each node, the searches that have just reached it, and those that did so twice.
        frontier = {source: (1 << (source - first), 0) for source in sources}
        hops = -1
        while frontier:
            hops += 1
            arriving: dict[int, tuple[int, int]] = {}
            for node, (once, twice) in frontier.items():
                unseen[node] ^= once
                multipath += twice.bit_count()
                for other in neighbours[node]:
                    any_way, two_ways = arriving.get(other, (0, 0))
                    arriving[other] = any_way | once, two_ways | twice | (any_way & once)
            frontier = {
                node: (new, twice & new)
                for node, (once, twice) in arriving.items()
                if (new := once & unseen[node])
            }
        diameter = max(diameter, hops)
    return diameter, multipath // 2


def _bound_diameter(graph: nx.Graph) -> tuple[int, bool]:
    """Narrow every node's eccentricity from both sides, after Takes and Kosters."""
    from scipy.sparse.csgraph import dijkstra

    from topologies.layout import adjacency_of

    adjacency = adjacency_of(graph)
    low, high = np.zeros(len(graph)), np.full(len(graph), np.inf)
    for turn in range(max(10, _BOUND_STEPS // (len(graph) + adjacency.nnz))):
        source = high.argmax() if turn % 2 else np.where(low < high, low, np.inf).argmin()
        hops = dijkstra(adjacency, indices=int(source), unweighted=True)
        low = np.maximum(low, np.maximum(hops, hops.max() - hops))
        high = np.minimum(high, hops.max() + hops)
        if low.max() == high.max():
            return int(low.max()), True
    return int(low.max()), False
