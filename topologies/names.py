"""Node names: cleaning them, ordering them, and finding the node that a user means."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import islice

import networkx as nx

from cdsma.errors import InputError
from topologies.limits import MAX_NAME
from topologies.source import BadText, counted, shown

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
_BREAKS = re.compile("[\t\n\r\v\f\x85\xa0\u2028\u2029\u202f]+")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_PLAIN_LETTERS = str.maketrans("łøđħıð’‘–—_+", "lodhid''--  ")


def clean(name: str) -> str:
    """A name on one line, trimmed, with no character that could steer a terminal."""
    if len(name) > MAX_NAME:
        raise BadText(f"the name {shown(name)} is longer than the limit of {MAX_NAME} characters")
    if name.isascii() and name.isprintable():
        return name.strip()
    name = _CONTROL.sub("\ufffd", _BREAKS.sub(" ", _INVISIBLE.sub("", name)))
    return unicodedata.normalize("NFC", name).strip()


def fold(name: str) -> str:
    """What is left of a name without letter case, accents and extra spaces."""
    name = name.casefold()
    if not name.isascii():
        letters = unicodedata.normalize("NFKD", _INVISIBLE.sub("", name))
        name = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return _CONTROL.sub("\ufffd", " ".join(name.translate(_PLAIN_LETTERS).split()))


def near_names(name: str, names: Iterable[str]) -> list[str]:
    """Up to three of the names that look most like ``name``."""
    folded = {fold(other): other for other in islice(names, 20_000)}
    wanted = fold(name)[:100]
    close = difflib.get_close_matches(wanted, folded, cutoff=0.7)
    holding = [other for other in folded if len(wanted) > 2 and wanted in other]
    return [folded[other] for other in dict.fromkeys(close + holding)][:3]


class NodeFinder:
    """Finds many nodes of one map by name, each in constant time."""

    def __init__(self, graph: nx.Graph) -> None:
        self._graph = graph
        self._labels = {node: str(label) for node, label in graph.nodes(data="label") if label}

    @cached_property
    def _indexes(self) -> list[dict[str, list[str]]]:
        """Nodes by label, by folded id and by folded label."""
        indexes: list[dict[str, list[str]]] = [defaultdict(list) for _ in range(3)]
        for node in self._graph:
            indexes[1][fold(node)].append(node)
        for node, label in self._labels.items():
            indexes[0][label].append(node)
            indexes[2][fold(label)].append(node)
        return indexes

    def matches(self, name: str, *, label_first: bool = False) -> list[str]:
        """The nodes that fit best: by id, by label, then by either with spelling relaxed."""
        if label_first and len(found := self._indexes[0].get(name, [])) == 1:
            return found
        if name in self._graph:
            return [name]
        by_label, by_folded_id, by_folded_label = self._indexes
        exact = unicodedata.normalize("NFC", name.strip())
        # Spreadsheets turn the id 7 into 7.0.
        relaxed = re.sub(r"^([0-9]+)[.,]0{1,2}$", r"\1", fold(name))
        return (
            by_label.get(exact)
            or by_folded_id.get(fold(name))
            or by_folded_label.get(fold(name))
            or by_folded_id.get(relaxed, [])
        )

    def find(self, name: str, *, label_first: bool = False) -> str:
        """The one node of that name. Raises ``BadText`` if there is none, or several."""
        found = self.matches(name, label_first=label_first)
        if len(found) == 1:
            return found[0]
        if found:
            ids = ", ".join(shown(node) for node in found[:8])
            raise BadText(f"{len(found)} nodes are called {shown(name)}; give one's id: {ids}")
        message = f"the map has no node {shown(name)}"
        if dropped := self._graph.graph.get("dropped_nodes"):
            message += f" ({counted(dropped, 'node')} outside its largest component left out)"
        if near := near_names(name, [*self._labels.values(), *self._graph]):
            raise BadText(f"{message}; did you mean {' or '.join(map(shown, near))}?")
        examples = ", ".join(shown(self._labels.get(node, node)) for node in islice(self._graph, 3))
        raise BadText(f"{message}; it has {examples}... (`cdsma topo info MAP --nodes` lists all)")


def find_node(graph: nx.Graph, name: str) -> str:
    """The id of the node with this id or unique label; letter case and accents may differ.

    Raises ``InputError``, suggesting near names, if no node or more than one fits.
    """
    try:
        return NodeFinder(graph).find(name)
    except BadText as fault:
        raise InputError(str(fault)) from None
