"""Gephi's GEXF.

NetworkX's reader needs one of a few namespaces and an id on every edge, and knows no limits.
"""

from collections.abc import Iterator

from topologies.attributes import Defaults
from topologies.draft import Draft
from topologies.limits import MAX_COLUMNS
from topologies.source import BadText, Source, check_limit
from topologies.tree import Element


def read(source: Source, root: Element) -> Draft:
    if (graph := next(root.all("graph"), None)) is None:
        raise BadText("the GEXF holds no <graph>", root.line)
    draft = Draft()
    if graph.attributes.get("mode") == "dynamic":
        draft.notes.append("took the nodes and links of all times together")
    of_nodes, of_edges = _Columns(graph, "node"), _Columns(graph, "edge")
    for node in _members(graph, "node"):
        source.line = node.line
        draft.declare(node.attributes.get("id"), of_nodes.values(node))
    usual = graph.attributes.get("defaultedgetype", "undirected")
    # Where some edges have a weight, the others have GEXF's default.
    is_weighted = any("weight" in edge.attributes for edge in _members(graph, "edge"))
    default: dict[str, object] = {"weight": 1} if is_weighted else {}
    for edge in _members(graph, "edge"):
        source.line = edge.line
        a, b = (draft.declared(edge.attributes.get(end)) for end in ("source", "target"))
        directed = edge.attributes.get("type", usual) == "directed"
        draft.link(a, b, default | of_edges.values(edge), directed=directed)
    return draft


def _members(parent: Element, tag: str) -> Iterator[Element]:
    """The nodes or edges of the graph, and those inside its nodes."""
    yield from parent.all(f"{tag}s", tag)
    for node in parent.all("nodes", "node"):
        yield from _members(node, tag)


class _Columns:
    """The file's ``<attribute>`` declarations, which give titles and defaults to ``<attvalue>``."""

    def __init__(self, graph: Element, of: str) -> None:
        self._titles: dict[str, str] = {}
        self._defaults = Defaults(of)
        for group in graph.all("attributes"):
            for column in group.all("attribute") if group.attributes.get("class") == of else ():
                key = column.attributes.get("id", "")
                title = self._titles[key] = column.attributes.get("title", key)[:100]
                check_limit(len(self._titles), MAX_COLUMNS, "attributes", column.line)
                if default := column.text_of("default"):
                    self._defaults.update({title: default})

    def values(self, element: Element) -> dict[str, object]:
        values: dict[str, object] = {**self._defaults.values, **element.attributes}
        for position in element.all("position"):
            values.update(x=position.attributes.get("x"), y=position.attributes.get("y"))
        for value in element.all("attvalues", "attvalue"):
            key = value.attributes.get("for") or value.attributes.get("id", "")
            values[self._titles.get(key, key)] = value.attributes.get("value")
            check_limit(len(values), MAX_COLUMNS, "values in one element")
        return values
