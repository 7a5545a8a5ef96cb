"""What the links carry, whoever sent it, from the byte counters of the routers' interfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import networkx as nx

from testbed.record.events import Usage
from testbed.record.results import LinkTraffic

FULL = 0.95
SHORTEST_PEAK_S = 0.25
"""In less time a link can send well beyond its capacity, on tokens that it has saved."""

Counters = Mapping[tuple[int, int], tuple[float, int]]
"""For each direction: when it was read, and the bytes that it had sent."""


@dataclass
class _Direction:
    bytes: int = 0
    seconds: float = 0.0
    limited_s: float = 0.0
    """For how much of that time it had a capacity."""
    peak_mbps: float = 0.0
    busy_s: float = 0.0
    """The time that its bytes took, at the capacity of each moment."""
    peak_use: float = 0.0


class LinkUse:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._counters: Counters = {}
        self._directions: dict[tuple[str, str], _Direction] = {}
        self.any_full = False

    def take(self, counters: Counters, graph: nx.Graph) -> list[Usage]:
        """The directions that have sent anything since the last call. The first only starts."""
        before, self._counters = self._counters, counters
        usage = []
        for (one, other), (then, old) in before.items():
            ends, (now, count) = (self._names[one], self._names[other]), counters[one, other]
            this, seconds = self._directions.setdefault(ends, _Direction()), now - then
            this.seconds += seconds
            if capacity := graph.edges[ends].get("capacity_mbps"):
                this.limited_s += seconds
            if (new := count - old) <= 0:
                continue
            mbps = 8e-6 * new / seconds
            this.bytes += new
            this.busy_s += 8e-6 * new / capacity if capacity else 0.0
            use = round(mbps / capacity, 4) if capacity else None
            if seconds >= SHORTEST_PEAK_S:
                this.peak_mbps = max(this.peak_mbps, mbps)
                this.peak_use = max(this.peak_use, use or 0.0)
            usage.append((*ends, this.bytes, round(mbps, 4), use))
        self.any_full = any(use is not None and use >= FULL for *_, use in usage)
        return usage

    def summary(self) -> list[LinkTraffic]:
        """Of the directions that sent anything, the busiest first."""
        links = []
        for ends, this in self._directions.items():
            if not this.bytes:
                continue
            mean = 8e-6 * this.bytes / this.seconds
            link = LinkTraffic(
                *ends, this.bytes, round(mean, 4), round(max(this.peak_mbps, mean), 4)
            )
            if this.limited_s:
                link.mean_use = round(this.busy_s / this.limited_s, 4)
                link.peak_use = max(this.peak_use, link.mean_use)
            links.append(link)
        return sorted(links, key=lambda link: -link.bytes)
