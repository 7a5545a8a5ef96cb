"""GraphML, as the Topology Zoo, yEd, Gephi, igraph and NetworkX write it."""

from collections.abc import Iterator
from itertools import islice

from topologies.attributes import Defaults
from topologies.draft import Draft, node_id
from topologies.limits import MAX_COLUMNS
from topologies.numbers import to_number
from topologies.source import BadText, Source, check_limit
from topologies.tree import Element


def read(source: Source, root: Element) -> Draft:
    graphs = [root] if root.tag == "graph" else list(islice(root.all("graph"), 2))
    if not graphs:
        raise BadText("the GraphML holds no <graph>", root.line)
    draft = Draft()
    if graphs[1:]:
        draft.notes.append("read the first of several graphs")
    keys = _Keys(root)
    groups = []
    for element in _members(graphs[0], "node"):
        source.line = element.line
        node = draft.declare(element.attributes.get("id"), keys.values(element))
        if any(element.all("graph")):
            groups.append(node)
    directed = graphs[0].attributes.get("edgedefault", "").lower() == "directed"
    lists_nodes = bool(draft.nodes)
    for element in _members(graphs[0], "edge", "hyperedge"):
        source.line = element.line
        if element.tag == "hyperedge":
            raise BadText("hyperedges are not supported; join the nodes by a node of its own")
        ends = [node_id(element.attributes.get(end)) for end in ("source", "target")]
        if lists_nodes:
            ends = [draft.declared(end) for end in ends]
        own = element.attributes.get("directed", str(directed)).lower() == "true"
        draft.link(ends[0], ends[1], keys.values(element), directed=own)
    draft.forget_unlinked(groups)
    return draft


def _members(graph: Element, *tags: str) -> Iterator[Element]:
    """The nodes or edges of a graph, and of the graphs inside its nodes."""
    for child in graph.children("node", *tags):
        if child.tag in tags:
            yield child
        for inner in child.all("graph"):
            yield from _members(inner, *tags)


class _Keys:
    """The file's ``<key>`` declarations, which give names and defaults to ``<data>``."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str, str] = {}
        self._defaults = {"node": Defaults("node"), "edge": Defaults("edge")}
        for key in root.all("key"):
            key_id = key.attributes.get("id", "")
            name = self._names[key_id] = key.attributes.get("attr.name", key_id)[:100]
            check_limit(len(self._names), MAX_COLUMNS, "keys", key.line)
            default = key.text_of("default")
            for tag, defaults in self._defaults.items():
                if default and key.attributes.get("for", "all") in (tag, "all"):
                    defaults.update({name: default})

    def values(self, element: Element) -> dict[str, object]:
        values: dict[str, object] = {**self._defaults[element.tag].values, **element.attributes}
        for data in element.all("data"):
            key = data.attributes.get("key", "")
            if data.has_children:
                for name, value in _drawn(data).items():
                    values.setdefault(name, value)
            else:
                values[self._names.get(key, key)] = data.text
            check_limit(len(values), MAX_COLUMNS, "values in one element")
        return values


def _drawn(data: Element) -> dict[str, object]:
    """The label and the centre of a node that was drawn in yEd, whose y points down."""
    values: dict[str, object] = {}
    for part in data.descendants():
        if part.tag in ("nodelabel", "label.text") and part.text:
            values.setdefault("label", part.text)
        elif part.tag in ("geometry", "rectd") and "x" not in values:
            x, y, width, height = (
                to_number(part.attributes.get(name)) or 0.0
                for name in ("x", "y", "width", "height")
            )
            values.update(x=x + width / 2, y=-(y + height / 2))
    return values
