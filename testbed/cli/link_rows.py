"""The delay, loss and capacity of a lab's links, in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import networkx as nx

from testbed.record.wording import Names, counted

MOST_KINDS, MOST_NAMED = 6, 3

_WORDS = {
    "delay_ms": "{:,g} ms",
    "jitter_ms": "± {:,g} ms",
    "loss_percent": "{:g}% loss",
    "capacity_mbps": "{:,g} Mbit/s",
    "queue_packets": "a queue of {:,g}",
}


def links_of(graph: nx.Graph, node: str | None = None) -> list[dict[str, Any]]:
    """Each link, or each of a node's: its ends ``a`` and ``b``, and the values that it has."""
    return [
        {"a": a, "b": b, **{key: link[key] for key in _WORDS if link.get(key)}}
        for a, b, link in graph.edges(None if node is None else [node], data=True)
    ]


def shape_in_words(values: Mapping[str, float]) -> str:
    words = ", ".join(text.format(values[key]) for key, text in _WORDS.items() if key in values)
    return words.replace(", ±", " ±") or "no delay, loss or limit"


def link_rows(links: Sequence[Mapping[str, Any]], name: Names) -> Iterator[str]:
    """A row for each kind of link, the rarest first, or the ranges if there are many kinds."""
    kinds: dict[str, list[str]] = {}
    for link in links:
        kinds.setdefault(shape_in_words(link), []).append(f"{name(link['a'])}–{name(link['b'])}")
    if len(kinds) > MOST_KINDS:
        for key, text in _WORDS.items():
            if values := [link[key] for link in links if key in link]:
                span = " to ".join(dict.fromkeys(text.format(end(values)) for end in (min, max)))
                yield f"{counted(len(values), 'link')}: {span}"
        yield "`cdsma status NODE` shows each of a node's links"
        return
    for words, ends in sorted(kinds.items(), key=lambda kind: len(kind[1])):
        which = ", ".join(ends) if len(ends) <= MOST_NAMED else counted(len(ends), "link")
        yield f"{'all' if len(kinds) == 1 else which}: {words}"
