"""Names and quantities, made fit for a terminal."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from testbed.record.events import Node
from testbed.record.results import ProcessMove

LONGEST_NAME = 28
ROUTINGS = {"sp": "single-path", "ecmp": "ECMP", "theory": "all shortest paths"}


def printable(text: str) -> str:
    """Return ``text`` without the characters that a terminal would obey instead of showing."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def _shorten(text: str) -> str:
    return text if len(text) <= LONGEST_NAME else text[: LONGEST_NAME - 1] + "…"


def short_name(name: str) -> str:
    """A service's name, fit for a column."""
    return _shorten(printable(name))


class Names:
    """What to call each node: its label, with its id where the label alone would be ambiguous."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self._labels = {
            node.id: _shorten(printable(node.label).strip() or printable(node.id)) for node in nodes
        }
        self._uses = Counter(self._labels.values())

    def __call__(self, node: str) -> str:
        label = self._labels.get(node)
        if label is None:
            return _shorten(printable(node))
        return label if self._uses[label] == 1 else f"{label} ({_shorten(printable(node))})"


def counted(number: int, noun: str) -> str:
    """``counted(1200, "node")`` is ``1,200 nodes``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some_of(names: Sequence[str], most: int = 4) -> str:
    """``a, b, c and 9 more``."""
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"


def figure(value: float) -> str:
    """Three significant digits, never in exponent form."""
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def percent(share: float) -> str:
    """Never 0% or 100% for a share that is neither."""
    if 0.005 <= share < 0.995 or share in (0, 1):
        return f"{max(share, 0.01) if share else 0:.0%}"
    return "under 1%" if share < 0.5 else "over 99%"


def carried(move: ProcessMove) -> str:
    """The bytes of a process's move, and its pause by step."""
    steps = " + ".join(f"{printable(step)} {figure(ms)}" for step, ms in move.steps_ms.items())
    text = f"{figure(move.bytes / 1e6)} MB"
    if move.precopy_bytes:
        text += f" ({figure(move.precopy_bytes / 1e6)} sent ahead in {figure(move.precopy_ms)} ms)"
    if steps:
        text += f", paused {figure(move.pause_ms)} ms = {steps}"
    return text if move.error is None else f"{text}; undone: {printable(move.error)}"


def cost_unit(settings: Mapping[str, Any]) -> str:
    """The unit of the mean distance from a request's origin to the service."""
    distance = settings.get("distance") or ("weight" if settings.get("weights") else "hops")
    return {"hops": "hops", "rtt": "ms"}.get(distance, "weight units")
