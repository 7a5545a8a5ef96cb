"""Demand from a user's file, or from the traffic matrix that came with the map."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path

import networkx as nx

from cdsma.errors import InputError
from topologies.readers import detect
from topologies.source import CODE_PAGES, BadText, Source, open_source
from topologies.tables import to_csv
from topologies.writers import save_text
from traffic_gen.demand_readers import Tally, json_demand, matrices, table

_READERS = {
    "json_maps": json_demand.read,
    "xml": matrices.read_sndlib_xml,
    "sndlib": matrices.read_sndlib_native,
    "repetita": matrices.read_repetita,
    "edge_list": table.read,
    "caida": table.read,
}


def read_demand(
    path: str | os.PathLike[str], graph: nx.Graph, *, warn: Callable[[str], None] | None = None
) -> dict[str, float]:
    """Every node's demand in the file's own unit; a node that the file leaves out has none.

    ``docs/demand.md`` lists the formats. In a traffic matrix, a node's demand is what it sends.
    ``warn`` is given at most one line, on what was skipped. Raises ``InputError``, with the file
    and the line, for an unknown node and for a negative, non-numeric or all-zero demand.
    """
    source = open_source(os.path.expanduser(path))
    try:
        tally = _read(source, graph)
    except InputError:
        # A file that is not Unicode is in the code page in which its names are the map's.
        for code_page in CODE_PAGES if source.code_page else ():
            try:
                tally = _read(source.in_code_page(code_page), graph)
                break
            except InputError:
                continue
        else:
            raise
    if tally.notes and warn:
        warn(f"{path}: {'; '.join(tally.notes)}")
    return tally.demand


def _read(source: Source, graph: nx.Graph) -> Tally:
    tally = Tally(graph)
    with source.reading():
        reader = _READERS.get(detect(source))
        if reader is None:
            raise BadText("this is not a demand file; write rows of node,demand")
        reader(source, tally)
        tally.check()
    return tally


def write_demand(demand: Mapping[str, float], path: str | os.PathLike[str]) -> None:
    """Save the demand as CSV, which ``read_demand`` reads back exactly."""
    save_text(to_csv([("node", "demand"), *demand.items()]), Path(path))


def map_demand(graph: nx.Graph) -> dict[str, float]:
    """What each node sends in the traffic matrix that came with the map."""
    demand = {node: float(sent) for node, sent in graph.nodes(data="demand", default=0.0)}
    if not any(demand.values()):
        raise InputError(
            f"the map {graph.graph.get('name', '')} comes with no demand, as the sndlib maps do; "
            "give --demand uniform, zipf:1 or a file"
        )
    return demand
