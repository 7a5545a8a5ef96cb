"""The JSON that two network editors save: Mininet's MiniEdit, and GNS3. Their y points down."""

from typing import Any

from topologies.attributes import in_tc_units
from topologies.draft import Draft, node_id
from topologies.json_text import Document, value_in
from topologies.numbers import to_number
from topologies.source import BadText, counted


def is_miniedit(body: Any) -> bool:
    return any(
        isinstance(value_in(node, "opts"), dict)
        for kind in ("hosts", "switches")
        for node in _list(body, kind)[:1]
    )


def read_miniedit(document: Document) -> Draft:
    """Hosts and switches all become nodes. Controllers do not."""
    draft = Draft()
    for kind, prefix in (("hosts", "h"), ("switches", "s")):
        for index, node in enumerate(_list(document.root, kind)):
            with document.at(kind, index):
                name = value_in(value_in(node, "opts"), "hostname")
                draft.declare(name or prefix + node_id(value_in(node, "number")), _position(node))
    for index, link in enumerate(_list(document.root, "links")):
        with document.at("links", index):
            a, b = (draft.declared(value_in(link, end)) for end in ("src", "dest"))
            options = value_in(link, "opts")
            draft.link(a, b, in_tc_units(options) if isinstance(options, dict) else None)
    return draft


def is_gns3(body: Any) -> bool:
    nodes = _list(_member(body, "topology"), "nodes")
    return bool(nodes) and value_in(nodes[0], "node_id") is not None


def read_gns3(document: Document) -> Draft:
    """A node is known by its name, which GNS3 keeps unique."""
    body = document.root["topology"]
    draft = Draft()
    names = {}
    for index, node in enumerate(_list(body, "nodes")):
        with document.at("topology", "nodes", index):
            key = node_id(value_in(node, "node_id"))
            names[key] = draft.declare(value_in(node, "name") or key, _position(node))
    suspended = 0
    for index, link in enumerate(_list(body, "links")):
        with document.at("topology", "links", index):
            keys = [node_id(value_in(end, "node_id")) for end in _list(link, "nodes")[:3]]
            if len(keys) != 2:
                raise BadText('a link needs two "nodes"')
            a, b = (draft.declared(names.get(key, key)) for key in keys)
            if value_in(link, "suspend") is True:
                suspended += 1
            else:
                draft.link(
                    a, b, {"delay": next(iter(_list(_member(link, "filters"), "delay")), None)}
                )
    if suspended:
        draft.notes.append(f"left out {counted(suspended, 'suspended link')}")
    return draft


def _member(body: Any, key: str) -> Any:
    return body.get(key) if isinstance(body, dict) else None


def _list(body: Any, key: str) -> list[Any]:
    entries = _member(body, key)
    return entries if isinstance(entries, list) else []


def _position(node: Any) -> dict[str, float]:
    x, y = (to_number(value_in(node, axis)) for axis in "xy")
    return {} if x is None or y is None else {"x": x, "y": -y}
