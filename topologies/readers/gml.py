"""GML, as the Topology Zoo, yEd, Gephi, igraph and NetworkX write it.

NetworkX's parser refuses repeated labels and links, which most of the Zoo's files have.
"""

import html
import re
from typing import NamedTuple

from topologies.draft import Draft
from topologies.limits import MAX_DEPTH
from topologies.numbers import to_number
from topologies.source import BadText, Source, shown
from topologies.tokens import Tokens

_TOKEN = re.compile(
    r'(?P<skip>\s+|#[^\n]*)|(?P<text>"[^"]*")|(?P<unclosed>")|(?P<mark>[\[\]])|(?P<word>[^\s\[\]"]+)'
)
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|\w{1,31});")


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"
    line: int


def read(source: Source) -> Draft:
    top = _parse(Tokens(source, _TOKEN), 0)
    graphs = [value for key, value, _ in top if key == "graph" and isinstance(value, list)]
    if not graphs:
        raise BadText("there is no graph [ ... ] in this GML; is the file cut short?")
    draft = Draft()
    if graphs[1:]:
        draft.notes.append(f"read the first of {len(graphs)} graphs")
    # yEd's y points down.
    flip = any(key == "creator" and "yfiles" in str(value).lower() for key, value, _ in top)
    directed = _plain(graphs[0]).get("directed") == "1"
    groups = []
    for key, value, source.line in graphs[0]:
        if key == "node" and isinstance(value, list):
            values = _drawn(value, flip) | _plain(value)
            node = draft.declare(values.get("id", values.get("label")), values)
            if values.get("isgroup") == "1":
                groups.append(node)
    for key, value, source.line in graphs[0]:
        if key == "edge" and isinstance(value, list):
            values = _plain(value)
            a, b = (draft.declared(values.get(end)) for end in ("source", "target"))
            if "value" in values:  # Gephi's name for it
                values.setdefault("weight", values["value"])
            draft.link(a, b, values, directed=directed)
    draft.forget_unlinked(groups)
    return draft


def _parse(tokens: Tokens, depth: int) -> list[_Entry]:
    if depth > MAX_DEPTH:
        raise BadText(f"the GML is nested deeper than the limit of {MAX_DEPTH}")
    entries = []
    while not (tokens.accept("]") if depth else tokens.ahead.kind == "end"):
        key = tokens.take()
        if key.kind != "word" or not (key.text[0].isalpha() or key.text[0] == "_"):
            raise BadText(f"expected a GML key, found {shown(key.text)}; is a quote missing?")
        value = tokens.take()
        if value.text == "]":
            raise BadText(f"{shown(key.text)} has no value; put quotes around text with spaces")
        content: str | list[_Entry] = value.text
        if value.text == "[":
            content = _parse(tokens, depth + 1)
        elif value.kind == "text":
            content = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value.text[1:-1])
        entries.append(_Entry(key.text.lower(), content, key.line))
    return entries


def _plain(entries: list[_Entry]) -> dict[str, object]:
    return {key: value for key, value, _ in entries if isinstance(value, str)}


def _drawn(entries: list[_Entry], flip: bool) -> dict[str, object]:
    """What a drawing program says of a node."""
    values: dict[str, object] = {}
    for key, value, _ in entries:
        if key == "graphics" and isinstance(value, list):
            x, y = (to_number(_plain(value).get(axis)) for axis in "xy")
            if x is not None and y is not None:
                values.update(x=x, y=-y if flip else y)
        elif key == "labelgraphics" and isinstance(value, list):
            values["label"] = _plain(value).get("text")
    return values
