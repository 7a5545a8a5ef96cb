"""Routing tables: what each router should hold, and how to get there without a gap."""

import ipaddress
from collections.abc import Iterator

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from cdsma.addresses import ROUTE_METRIC_SCALE, router_address, subnet
from cdsma.routing import next_hop_masks
from cdsma.ties import Ranks
from testbed.network import netlink

Key = tuple[int, int, int]
"""A route's prefix, prefix length and metric."""
Table = dict[Key, bytes]
"""Each route's next hops, as netlink takes them. There are none to an unreachable prefix."""

READABLE_NODES = 64
"""Up to this size a table lists every node, for people to read. Beyond it, prefixes are merged."""

LARGEST_METRIC = (1 << 32) - 1

_FIRST_SUBNET = int(ipaddress.ip_network(subnet(0)).network_address)
_FIRST_LINK_INDEX = 16


def link_index(neighbour: int) -> int:
    """The index of any router's interface towards ``neighbour``."""
    return _FIRST_LINK_INDEX + neighbour


def key_of(node: int, metric: int) -> Key:
    """Of the route to one node."""
    return _FIRST_SUBNET + (node << 8), 24, metric


def node_of(key: Key) -> int:
    """The first node that a route covers."""
    return (key[0] - _FIRST_SUBNET) >> 8


def metrics_of(weights: NDArray[np.float64]) -> list[int]:
    """The route metrics of paths with these weights."""
    metrics = np.rint(np.nan_to_num(weights, posinf=0) * ROUTE_METRIC_SCALE)
    # A detour around failed links can be heavier than any path that was checked.
    return list(map(int, np.minimum(metrics, LARGEST_METRIC).tolist()))


def installed_next_hops(nodes: int) -> list[tuple[int, ...]]:
    """The neighbours that the kernel sends to, in this thread's namespace, for each node."""
    hops: list[tuple[int, ...]] = [()] * nodes
    installed = netlink.read_routes()
    for key in sorted(installed, key=lambda key: (key[1], -key[2])):  # the best route comes last
        if (length := key[1]) <= 24:
            first = node_of(key)
            covered = range(max(first, 0), min(first + (1 << 24 - length), nodes))
            neighbours = sorted(index - _FIRST_LINK_INDEX for index in installed[key])
            through = tuple(neighbour for neighbour in neighbours if neighbour >= 0)
            for node in covered:
                hops[node] = through
    return hops


def routing_tables(
    graph: nx.Graph, routing: str, weighted: bool, ranks: Ranks = None
) -> Iterator[tuple[int, Table]]:
    """Every router's table. The graph holds all nodes, in order, and the links that work."""
    hop_to = [netlink.next_hop(link_index(n), router_address(n)) for n in range(len(graph))]
    for router, neighbours, mask, distance in next_hop_masks(graph, routing, weighted, ranks):
        choice, members = group_destinations(mask)
        hops = [b"".join(hop_to[neighbours[i]] for i in group) for group in members]
        if weighted or len(graph) <= READABLE_NODES:
            metrics = metrics_of(distance) if weighted else [0] * len(graph)
            table = {
                key_of(node, metrics[node]): hops[group]
                for node, group in enumerate(choice.tolist())
                if node != router
            }
        else:
            # The router's own subnet has a longer, connected route, so any group will do.
            choice[router] = 0
            hops.append(b"")
            table = {
                (_FIRST_SUBNET + (first << 8), 24 - bits, 0): hops[group]
                for first, bits, group in merge_prefixes(choice, len(hops) - 1)
            }
        yield router, table


def group_destinations(mask: NDArray[np.bool_]) -> tuple[NDArray[np.intp], list[list[int]]]:
    """Number the distinct sets of next hops, commonest first: each destination's, and the sets."""
    if not len(mask):
        return np.zeros(mask.shape[1], dtype=np.intp), [[]]
    packed = np.ascontiguousarray(np.packbits(mask, axis=0).T)
    columns = packed.view(f"V{packed.shape[1]}").ravel()
    _, example, group, count = np.unique(
        columns, return_index=True, return_inverse=True, return_counts=True
    )
    order = np.argsort(-count, kind="stable")
    members = [np.flatnonzero(mask[:, column]).tolist() for column in example[order]]
    return np.argsort(order)[group], members


def merge_prefixes(choice: NDArray[np.intp], beyond: int) -> Iterator[tuple[int, int, int]]:
    """Blocks ``(first, bits, group)`` such that the smallest one around ``n`` has ``choice[n]``.

    A block holds ``2 ** bits`` numbers. Those past the end of ``choice`` get ``beyond``. Each block
    takes the lower group of its halves, so that only the other half needs an entry.
    """
    depth = (len(choice) - 1).bit_length()
    level = np.full(1 << depth, beyond)
    level[: len(choice)] = choice
    for bits in range(depth):
        above = np.minimum(level[::2], level[1::2])
        exceptions = np.flatnonzero(level != above.repeat(2))
        for block, group in zip(exceptions.tolist(), level[exceptions].tolist(), strict=True):
            yield block << bits, bits, group
        level = above
    yield 0, depth, int(level[0])


def changes(old: Table, new: Table) -> list[bytes]:
    """Requests after each of which every address is routed either the old way or the new.

    That holds because routes come longest prefix first, and go shortest prefix first.
    """
    added = sorted((key for key in new if old.get(key) != new[key]), key=lambda key: -key[1])
    removed = sorted(old.keys() - new.keys(), key=lambda key: key[1])
    return [netlink.add_route(key, new[key]) for key in added] + [
        netlink.delete_route(key) for key in removed
    ]
