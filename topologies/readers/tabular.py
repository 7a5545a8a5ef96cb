"""Tells apart the formats that are only rows of names and numbers.

Nearly any text can be taken for a list of links, so that reading comes last. Each of the others
has a ``recognise``, which gives the map if the table is plainly of its kind, ``None`` if it is
not, and refuses a table that could as well be a list of links.
"""

from topologies.draft import Draft
from topologies.readers import adjacency, adjacency_list, counted, edge_list, tgf
from topologies.source import Source
from topologies.tables import read_table


def read(source: Source, format: str | None, ends: tuple[str, str] | None) -> Draft:
    if format == "tgf" or (not format and not ends and tgf.fits(source)):
        return tgf.read(source)
    if format == "multiline-adjlist" or (not format and adjacency_list.is_multiline(source)):
        return adjacency_list.read_multiline(source)
    if format in (None, "edges") and edge_list.has_attribute_dicts(source):
        return edge_list.read_attribute_dicts(source)
    is_adjlist = format == "adjlist" or (not format and adjacency_list.is_marked(source))
    if is_adjlist and not ends:
        return adjacency_list.read(source, complete=not format)
    table = read_table(source)
    match format:
        case "edges":
            return edge_list.read(source, table, ends, certain=True)
        case "counted":
            return counted.read(source, table, ends)
        case "inet":
            return counted.read_inet(source, table)
        case "matrix":
            return adjacency.read(source, table)
    if ends:
        return counted.recognise(source, table, ends) or edge_list.read(
            source, table, ends, certain=True
        )
    if matrix := adjacency.recognise(source, table):
        return matrix
    adjacency_list.refuse_lookalike(source, table)
    return counted.recognise(source, table) or edge_list.read(source, table)
