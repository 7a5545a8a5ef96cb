"""Saving a map. Every format here can be loaded again."""

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import networkx as nx

from cdsma.errors import InputError
from topologies.attributes import LINK_ATTRIBUTES
from topologies.readers.json_maps import FORMAT
from topologies.tables import to_csv


def write(graph: nx.Graph, path: str | os.PathLike[str]) -> None:
    """Save the map in the format that the suffix names, gzipped if ``.gz`` follows it.

    ``.json`` keeps everything, and ``.graphml``, ``.gml`` and ``.dot`` all about nodes and links.
    ``.csv`` keeps only the links. Raises ``InputError`` if the file cannot be written.
    """
    path = Path(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in WRITERS:
        raise InputError(f"cannot tell a format from {path}: end it in {', '.join(WRITERS)}")
    save_text(WRITERS[suffix](graph), path)


def save_text(text: str, path: Path) -> None:
    save(text.encode(), path)


def save(data: bytes, path: Path) -> None:
    """Write a whole file or leave the old one as it was."""
    if path.suffix.lower() == ".gz":
        import gzip

        data = gzip.compress(data, mtime=0)
    partial = path.with_name(f".cdsma-{os.urandom(6).hex()}.part")
    try:
        try:
            with partial.open("xb") as file:
                file.write(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as fault:
        raise InputError(f"cannot write {path}: {fault.strerror}") from None


def _json(graph: nx.Graph) -> str:
    """Node-link JSON that NetworkX reads too, with a node or a link on each line."""

    def listed(entries: list[dict[str, Any]]) -> str:
        return ",\n".join(f"  {json.dumps(entry, ensure_ascii=False)}" for entry in entries)

    nodes = listed([{"id": node, **values} for node, values in graph.nodes.items()])
    links = listed([{"source": a, "target": b, **values} for a, b, values in graph.edges.data()])
    return (
        f'{{"format": {FORMAT}, "directed": false, "multigraph": false,\n'
        f'"graph": {json.dumps(graph.graph, ensure_ascii=False)},\n'
        f'"nodes": [\n{nodes}\n],\n"edges": [\n{links}\n]}}\n'
    )


def _graphml(graph: nx.Graph) -> str:
    body = "\n".join(nx.generate_graphml(graph, named_key_ids=True))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{body}\n'


def _gml(graph: nx.Graph) -> str:
    """NetworkX's writer would renumber the nodes and overwrite their labels."""

    def entry(kind: str, values: dict[str, Any]) -> str:
        return f"  {kind} [ {' '.join(f'{key} {literal(v)}' for key, v in values.items())} ]\n"

    def literal(value: object) -> str:
        if isinstance(value, str):
            return '"' + re.sub(r'[^ -~]|["&]', lambda found: f"&#{ord(found[0])};", value) + '"'
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))

    numbered = all(re.fullmatch("0|[1-9][0-9]{0,8}", node) for node in graph)
    ids = {node: int(node) if numbered else node for node in graph}
    nodes = (entry("node", {"id": ids[n], "label": n, **own}) for n, own in graph.nodes.items())
    links = (
        entry("edge", {"source": ids[a], "target": ids[b], **own})
        for a, b, own in graph.edges.data()
    )
    return f"graph [\n{''.join(nodes)}{''.join(links)}]\n"


def _dot(graph: nx.Graph) -> str:
    def quoted(value: object) -> str:
        return '"' + re.sub(r'["\\]', r"\\\g<0>", str(value)) + '"'

    def listed(values: dict[str, Any]) -> str:
        pairs = ", ".join(f"{name}={quoted(value)}" for name, value in values.items())
        return f" [{pairs}]" if pairs else ""

    nodes = (f"  {quoted(node)}{listed(own)};\n" for node, own in graph.nodes.items())
    links = (f"  {quoted(a)} -- {quoted(b)}{listed(own)};\n" for a, b, own in graph.edges.data())
    return f"graph {{\n{''.join(nodes)}{''.join(links)}}}\n"


def _csv(graph: nx.Graph) -> str:
    names = [name for name in LINK_ATTRIBUTES if nx.get_edge_attributes(graph, name)]
    rows = [
        [a, b, *(values.get(name, "") for name in names)] for a, b, values in graph.edges.data()
    ]
    return to_csv([["source", "target", *names], *rows])


WRITERS: dict[str, Callable[[nx.Graph], str]] = {
    ".json": _json,
    ".graphml": _graphml,
    ".gml": _gml,
    ".dot": _dot,
    ".csv": _csv,
}
