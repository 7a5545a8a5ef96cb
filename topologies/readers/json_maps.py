"""Maps in JSON: node-link (NetworkX, D3, TopoHub and our own), NetDice and Cytoscape."""

import math
from collections.abc import Iterator
from typing import Any

from topologies.draft import Draft, check_size, node_id
from topologies.json_text import Document, key_in, value_in
from topologies.links import great_circle_km
from topologies.names import clean
from topologies.numbers import amount, to_number
from topologies.readers import adjacency, editors
from topologies.rows import Rows
from topologies.source import BadText, Source, shown
from topologies.tables import Table
from topologies.traffic import Traffic

FORMAT = 1
"""The version of the JSON that ``topologies.write`` saves."""

Path = tuple[str | int, ...]
_LINKS = ("edges", "links")
_ENDS = (
    ("source", "target"),
    ("u", "v"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("source", "destination"),
    ("node1", "node2"),
)


def read(source: Source) -> Draft:
    document = Document(source)
    body, path = document.root, tuple[str | int, ...]()
    version = value_in(body, "format")
    if type(version) is int and version > FORMAT:
        raise BadText(f"the file has format {version}, and this cdsma reads {FORMAT}; upgrade it")
    if editors.is_miniedit(body):
        return editors.read_miniedit(document)
    if editors.is_gns3(body):
        return editors.read_gns3(document)
    if (square := _as_square_table(body)) and (matrix := adjacency.recognise(source, square)):
        return matrix
    if key_in(body, *_LINKS, "adjacency") is None:
        wrapper = key_in(body, "topology", "elements", "network", "graph")
        if wrapper is not None:
            body, path = body[wrapper], (wrapper,)
    listed = value_in(body, "nodes", "vertices"), value_in(body, *_LINKS) or body
    check_size(*(len(part) if isinstance(part, list | dict) else 0 for part in listed))
    draft = Draft()
    nodes = _read_nodes(document, body, path, draft)
    _read_links(document, body, path, draft, nodes)
    about = value_in(body, "graph")
    if isinstance(about, dict):
        with document.at(*path, key_in(body, "graph") or ""):
            _read_about(about, draft, ours=version == FORMAT)
    return draft


def _as_square_table(body: Any) -> Table | None:
    """A list of as many lists of numbers as each is long, as NumPy's ``tolist`` gives."""
    if not isinstance(body, list) or not all(
        isinstance(row, list)
        and len(row) == len(body)
        and all(isinstance(cell, int | float | None) for cell in row)
        for row in body
    ):
        return None
    rows = Rows((1, ["-" if cell is None else str(cell) for cell in row]) for row in body)
    return Table(rows, ",", len(body)) if rows else None


def _items(body: Any, path: Path, *names: str) -> Iterator[tuple[Path, Any]]:
    """Each entry of a list or an object, with where it is."""
    key = key_in(body, *names)
    if key is None:
        return
    if not isinstance(body[key], list | dict):
        raise BadText(f"{shown(key)} has to be a list")
    for step, entry in body[key].items() if isinstance(body[key], dict) else enumerate(body[key]):
        yield (*path, key, step), entry


def _flat(entry: dict[str, Any]) -> dict[str, Any]:
    """An entry with the attributes that Cytoscape and others keep one level down."""
    for inner in ("data", "attributes", "properties", "metadata", "position", "opts", "params"):
        if isinstance(entry.get(inner), dict):
            entry = entry | entry[inner]
    return entry


def _read_nodes(document: Document, body: Any, path: Path, draft: Draft) -> list[str]:
    geographic = topohub_is_geographic(body)
    nodes = []
    for where, entry in _items(body, path, "nodes", "vertices"):
        with document.at(*where):
            if not isinstance(entry, dict):
                nodes.append(draft.declare(where[-1] if isinstance(where[-1], str) else entry))
                continue
            values = _flat(entry)
            if place := _pair(value_in(values, "pos")):
                names = ("lon", "lat") if geographic else ("x", "y")
                values = dict(zip(names, place, strict=True)) | values
            name = value_in(values, "id", "key")
            if name is None and isinstance(where[-1], int):
                name = value_in(values, "name")
                if not isinstance(name, str) or name in draft.nodes:
                    name = None
            nodes.append(draft.declare(where[-1] if name is None else name, values))
    return nodes


def _links(body: Any, path: Path, nodes: list[str]) -> Iterator[tuple[Path, Any]]:
    if isinstance(body, list):
        yield from (((*path, index), entry) for index, entry in enumerate(body))
    elif key_in(body, *_LINKS) is not None:
        yield from _items(body, path, *_LINKS)
    elif key_in(body, "adjacency") is not None:
        for node, (where, entries) in zip(nodes, _items(body, path, "adjacency"), strict=False):
            for entry in entries if isinstance(entries, list) else ():
                if isinstance(entry, dict):
                    yield where, entry | {"source": node, "target": entry.get("id")}
    else:
        raise BadText('this JSON is not a map: it has no list called "links" or "edges"')


def _read_links(document: Document, body: Any, path: Path, draft: Draft, nodes: list[str]) -> None:
    # Adjacency lists name each link from both of its ends.
    directed = value_in(body, "directed") is not False or key_in(body, *_LINKS) is None
    # TopoHub took SNDlib's pixel coordinates for degrees, so those lengths mean nothing.
    false_lengths = (
        _is_topohub(body) and body["graph"].get("demands") and not topohub_is_geographic(body)
    )

    # Older D3 and NetworkX files name a link's ends by their places in the list of nodes.
    def ends() -> Iterator[Any]:
        for where, entry in _links(body, path, nodes):
            with document.at(*where):
                pair = _link(entry)[0]
            yield from pair

    by_place = (
        not all(str(place) in draft.nodes for place in range(len(nodes)))
        and all(type(end) is int and 0 <= end < len(nodes) for end in ends())
        and not all(str(end) in draft.nodes for end in ends())
    )
    for where, entry in _links(body, path, nodes):
        with document.at(*where):
            pair, values = _link(entry)
            a, b = (
                nodes[end] if by_place else draft.declared(end) if nodes else end for end in pair
            )
            if false_lengths:
                values.pop("dist", None)
            if "w_uv" in values:  # NetDice weighs both ways, and may list the link from both ends
                draft.link(a, b, {"weight": values["w_uv"]}, directed=True, same=True)
                if a != b and "w_vu" in values:
                    draft.link(b, a, {"weight": values["w_vu"]}, directed=True, same=True)
            else:
                draft.link(a, b, values, directed=directed)


def _link(entry: Any) -> tuple[list[Any], dict[str, Any]]:
    """A link's two ends and its attributes."""
    if isinstance(entry, list) and len(entry) in (2, 3):
        extra = entry[2] if entry[2:] else {}
        return entry[:2], extra if isinstance(extra, dict) else {"weight": extra}
    if isinstance(entry, dict):
        values = _flat(entry)
        for names in _ENDS:
            ends = [value_in(values, name) for name in names]
            if None not in ends:  # D3 replaces each end by the node itself
                return [end.get("id") if isinstance(end, dict) else end for end in ends], values
    raise BadText('a link needs a "source" and a "target"')


def _read_about(about: dict[str, Any], draft: Draft, *, ours: bool) -> None:
    if ours:
        for name in ("name", "source", "credit"):
            if isinstance(about.get(name), str):
                draft.about[name] = clean(about[name])
        draft.about["dropped_nodes"] = int(amount(about.get("dropped_nodes", 0), "dropped_nodes"))
        if about.get("demand_at_both_ends") is True:
            draft.about["demand_at_both_ends"] = True
    demands = about.get("demands")
    traffic = Traffic()
    for sender, row in demands.items() if isinstance(demands, dict) else ():
        for receiver, value in row.items() if isinstance(row, dict) else ():
            if node_id(sender) in draft.nodes:
                traffic.add(node_id(sender), draft.declared(receiver), amount(value, "demand"))
    draft.credit(traffic)


def _pair(value: object) -> tuple[float, float] | None:
    if isinstance(value, list) and len(value) >= 2:
        x, y = to_number(value[0]), to_number(value[1])
        if x is not None and y is not None:
            return x, y
    return None


def _is_topohub(body: Any) -> bool:
    return (
        isinstance(body, dict)
        and isinstance(body.get("graph"), dict)
        and "stats" in body["graph"]
        and all(isinstance(body.get(key), list) for key in ("nodes", "edges"))
        and all(isinstance(entry, dict) for key in ("nodes", "edges") for entry in body[key])
    )


def topohub_is_geographic(body: Any) -> bool:
    """Whether ``pos`` is longitude and latitude. TopoHub uses it for plain drawings as well."""
    if not _is_topohub(body):
        return False
    places = {str(node.get("id")): _pair(node.get("pos")) for node in body["nodes"]}
    if not all(place and abs(place[0]) <= 360 and abs(place[1]) <= 90 for place in places.values()):
        return False
    if all(value.is_integer() for place in places.values() for value in place or ()):
        return False
    for link in body["edges"][:20]:
        a, b = places.get(str(link.get("source"))), places.get(str(link.get("target")))
        length = to_number(link.get("dist"))
        if a and b and length and math.isclose(length, great_circle_km(a, b), rel_tol=0.2):
            return True
    return False
