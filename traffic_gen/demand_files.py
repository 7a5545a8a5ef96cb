"""Demand from a user's file, or from the traffic matrix that came with the map."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import networkx as nx

from cdsma.errors import InputError
from topologies.readers.formats import detect
from topologies.source import (
    CODE_PAGES,
    BadText,
    Source,
    decode,
    is_array,
    is_workbook,
    read_bytes,
    within_memory,
)
from topologies.tables import to_csv
from topologies.traffic import AT_BOTH_ENDS
from topologies.writers import save_text
from traffic_gen.demand_readers import Tally, json_demand, matrices, table, unnamed
from traffic_gen.demand_readers.columns import is_header

_READERS = {
    "json": json_demand.read,
    "xml": matrices.read_xml,
    "sndlib": matrices.read_sndlib_native,
    "repetita": matrices.read_repetita,
    "table": table.read,
    "as-rel": table.read,  # what rows between bars can look like
}
_RETRIED_BYTES = 2**21
_SHEETS = ("demand", "demands", "traffic", "trafficmatrix", "tm")
"""A workbook's sheet with one of these titles is read in place of its first."""


def read_demand(
    path: str | os.PathLike[str], graph: nx.Graph, *, warn: Callable[[str], None] | None = None
) -> dict[str, float]:
    """Every node's demand in the file's own unit; a node that the file leaves out has none.

    ``docs/demand.md`` lists the formats. In a traffic matrix, a node's demand is what it sends.
    ``warn`` is given at most one line, on what was skipped. Raises ``InputError``, with the file
    and the line, for an unknown node and for a negative, non-numeric or all-zero demand.
    """
    with within_memory(path):
        tally = _read_file(Path(os.path.expanduser(path)), graph)
    if tally.notes and warn:
        warn(f"{path}: {'; '.join(tally.notes)}")
    return tally.demand


def _read_file(path: Path, graph: nx.Graph) -> Tally:
    data = read_bytes(path)
    if is_array(data):
        from topologies.arrays import read_array

        tally = Tally(graph)
        try:
            unnamed.add_array(read_array(path, data), tally)
            tally.finish()
        except BadText as fault:
            raise InputError(f"{path}: {fault}") from None
        return tally
    if is_workbook(data):
        from topologies.workbook import read_sheet

        source = read_sheet(path, data, _SHEETS, is_header)
        tally = _read(source, graph)
        tally.notes += source.notes
        return tally
    source = decode(path, data)
    try:
        return _read(source, graph)
    except InputError:
        # A file that is not Unicode is in the code page in which its names are the map's.
        for code_page in CODE_PAGES if source.code_page and len(data) < _RETRIED_BYTES else ():
            with suppress(InputError):
                return _read(source.in_code_page(code_page), graph)
        raise


def _read(source: Source, graph: nx.Graph) -> Tally:
    tally = Tally(graph)
    with source.reading():
        reader = _READERS.get(detect(source))
        if reader is None:
            raise BadText("this is not a demand file; write rows of node,demand")
        reader(source, tally)
        tally.finish()
    return tally


def write_demand(demand: Mapping[str, float], path: str | os.PathLike[str]) -> None:
    """Save the demand as CSV, which ``read_demand`` reads back exactly."""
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
