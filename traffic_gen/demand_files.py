"""Demand from a user's file, or from the traffic matrix that came with the map."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path

import networkx as nx

from cdsma.errors import InputError
from topologies.source import (
    read_bytes,
    within_memory,
)
from topologies.tables import to_csv
from topologies.traffic import AT_BOTH_ENDS
from topologies.writers import save_text
from traffic_gen.demand_readers import Tally
from traffic_gen.demand_readers.any_file import read_file


def read_demand(
    path: str | os.PathLike[str], graph: nx.Graph, *, warn: Callable[[str], None] | None = None
) -> dict[str, float]:
    """Every node's demand in the file's own unit; a node that the file leaves out has none.

    ``docs/demand.md`` lists the formats. In a traffic matrix, a node's demand is what it sends.
    Several services' demands are added up.
    ``warn`` is given at most one line, on what was skipped. Raises ``InputError``, with the file
    and the line, for an unknown node and for a negative, non-numeric or all-zero demand.
    """
    return _read(path, graph, warn).demand


def read_demands(
    path: str | os.PathLike[str], graph: nx.Graph, *, warn: Callable[[str], None] | None = None
) -> dict[str, dict[str, float]]:
    """Like ``read_demand``, for each service of a ``service`` column, in the file's order.

    A file with no such column has one demand, under the empty name.
    """
    tally = _read(path, graph, warn)
    return {name: own.demand for name, own in (tally.services or {"": tally}).items()}


def _read(
    path: str | os.PathLike[str], graph: nx.Graph, warn: Callable[[str], None] | None
) -> Tally:
    file = Path(os.path.expanduser(path))
    with within_memory(path):
        if file.is_dir() or re.search(r"(?i)\.(zip|tgz|tar(\.\w+)?)$", file.name):
            from traffic_gen.traces.folders import mean_of

            tally = mean_of(file, graph)
        else:
            tally = read_file(file, read_bytes(file), lambda: Tally(graph))
    if tally.notes and warn:
        warn(f"{path}: {'; '.join(tally.notes)}")
    return tally


def write_demand(demand: Mapping[str, float], path: str | os.PathLike[str]) -> None:
    """Save the demand as CSV, which ``read_demand`` reads back exactly.

    Raises ``InputError`` if the file cannot be written.
    """
    save_text(to_csv([("node", "demand"), *demand.items()]), Path(path))


def map_demand(graph: nx.Graph, *, warn: Callable[[str], None] | None = None) -> dict[str, float]:
    """Each node's demand in the traffic matrix that came with the map."""
    demand = {node: float(sent) for node, sent in graph.nodes(data="demand", default=0.0)}
    if not any(demand.values()):
        raise InputError(
            f"the map {graph.graph.get('name', '')} comes with no demand, as the sndlib maps do; "
            "give --demand uniform, zipf:1 or a file"
        )
    if warn and graph.graph.get("demand_at_both_ends"):
        warn(f"{graph.graph.get('name', 'the map')}: {AT_BOTH_ENDS}")
    return demand
