"""GML, as the Topology Zoo, yEd, Gephi, igraph and NetworkX write it.

NetworkX's parser refuses repeated labels and links, which most of the Zoo's files have.
"""

import html
import re

from topologies.draft import Draft, check_size
from topologies.limits import MAX_COLUMNS
from topologies.numbers import to_number
from topologies.source import BadText, Source, check_limit, shown
from topologies.tokens import Tokens
from topologies.tree import Element, Tree

_TOKEN = re.compile(
    r'(?P<skip>#[^\n]*)|(?P<text>"[^"]*")|(?P<unclosed>")|(?P<mark>[\[\]])|(?P<word>[^\s\[\]"]+)'
)
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|\w{1,31});")


def read(source: Source) -> Draft:
    check_size(*(sum(map(source.text.count, (f"{key} [", f"{key}["))) for key in ("node", "edge")))
    tree = Tree()
    _parse(Tokens(source, _TOKEN), tree, "", 1)
    top = Element(tree)
    graphs = top.all("graph")
    if (graph := next(graphs, None)) is None:
        raise BadText("there is no graph [ ... ] in this GML; is the file cut short?")
    draft = Draft()
    if next(graphs, None):
        draft.notes.append("read the first of several graphs")
    flip = "yfiles" in top.attributes.get("creator", "").lower()  # yEd's y points down
    directed = graph.attributes.get("directed") == "1"
    groups = []
    for element in graph.all("node"):
        source.line = element.line
        values = _drawn(element, flip) | element.attributes
        node = draft.declare(values.get("id", values.get("label")), values)
        if values.get("isgroup") == "1":
            groups.append(node)
    for element in graph.all("edge"):
        source.line, own = element.line, element.attributes
        a, b = (draft.declared(own.get(end)) for end in ("source", "target"))
        if "value" in own:  # Gephi's name for it
            own.setdefault("weight", own["value"])
        draft.link(a, b, own, directed=directed)
    draft.forget_unlinked(groups)
    return draft


def _parse(tokens: Tokens, tree: Tree, tag: str, line: int) -> None:
    """Add a list to the tree, with its plain values as attributes. The file itself has no tag."""
    tree.open(tag, line)
    plain = {}
    while not (tokens.accept("]") if tag else tokens.ahead.kind == "end"):
        key = tokens.take()
        if key.kind != "word" or not (key.text[0].isalpha() or key.text[0] == "_"):
            raise BadText(f"expected a GML key, found {shown(key.text)}; is a quote missing?")
        kind, value, _ = tokens.take()
        if value == "]":
            raise BadText(f"{shown(key.text)} has no value; put quotes around text with spaces")
        if value == "[":
            _parse(tokens, tree, key.text.lower(), key.line)
            continue
        if kind == "text":
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value[1:-1])
        plain[key.text.lower()] = value
        check_limit(len(plain), MAX_COLUMNS, "keys in one list")
    tree.close(plain)


def _drawn(node: Element, flip: bool) -> dict[str, object]:
    """What a drawing program says of a node."""
    values: dict[str, object] = {}
    for graphics in node.all("graphics"):
        x, y = (to_number(graphics.attributes.get(axis)) for axis in "xy")
        if x is not None and y is not None:
            values.update(x=x, y=-y if flip else y)
    for label in node.all("labelgraphics"):
        values["label"] = label.attributes.get("text")
    return values
