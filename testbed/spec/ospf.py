"""OSPF's timers and link costs, and the maps that it cannot route."""

import math

import networkx as nx

from cdsma.addresses import ROUTE_METRIC_SCALE
from cdsma.errors import InputError

HELLO_S, DEAD_S = 1, 4
CONVERGENCE = 45.0
"""The longest that a search, or the end of a run, waits for new routes."""
MOST_NEIGHBOURS = 250
"""BIRD must be able to read a route with this many next hops back from the kernel."""

_LARGEST_COST = 0xFFFF
_LARGEST_PATH_COST = 0xFFFFFF - 1


def metric_per_cost(graph: nx.Graph) -> int:
    """What an OSPF cost of 1 is as a kernel route's metric: the most that divides every weight."""
    return math.gcd(*(round(w * ROUTE_METRIC_SCALE) for *_, w in graph.edges(data="weight")))


def link_cost(weight: float, unit: int) -> int:
    return round(weight * ROUTE_METRIC_SCALE) // unit


def check_fits_ospf(graph: nx.Graph, weighted: bool) -> None:
    """Raise ``InputError`` unless OSPF can find exactly the paths that the model does."""
    instead = "or leave out --routes ospf"
    if (degree := max(links for _, links in graph.degree)) > MOST_NEIGHBOURS:
        raise InputError(
            f"Under OSPF a router can have {MOST_NEIGHBOURS} links, not {degree}. "
            f"Use another map, {instead}."
        )
    if not weighted:
        return
    unit = metric_per_cost(graph)
    for a, b, weight in graph.edges(data="weight"):
        cost = link_cost(weight, unit)
        if cost > _LARGEST_COST or not math.isclose(
            cost * unit, weight * ROUTE_METRIC_SCALE, rel_tol=1e-12
        ):
            raise InputError(
                f"OSPF's costs are whole numbers up to {_LARGEST_COST:,}, and the map's weights "
                f"do not scale to such: the link {a} - {b} has {weight}. Round them, {instead}."
            )
    total = sum(link_cost(weight, unit) for *_, weight in graph.edges(data="weight"))
    if total > _LARGEST_PATH_COST and (
        link_cost(nx.diameter(graph, weight="weight"), unit) > _LARGEST_PATH_COST
    ):
        raise InputError(
            f"Under OSPF a path can cost {_LARGEST_PATH_COST:,}, and this map has a longer one. "
            f"Round its weights, {instead}."
        )
