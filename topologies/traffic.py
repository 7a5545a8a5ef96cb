"""A traffic matrix, as each node's sums and whether any pair is listed in both directions."""

from collections import defaultdict

from topologies.limits import MAX_LINKS
from topologies.source import check_limit

AT_BOTH_ENDS = "no pair of nodes is listed in both directions, so each demand counts at both ends"


class Traffic:
    def __init__(self) -> None:
        self._sent: dict[str, float] = defaultdict(float)
        self._received: dict[str, float] = defaultdict(float)
        self.one_way: set[tuple[str, str]] = set()
        """The pairs so far. It stays empty once the way back of one is seen."""
        self._has_way_back = False

    def add(self, sender: str, receiver: str, value: float) -> None:
        self._sent[sender] += value
        if sender == receiver:
            return
        self._received[receiver] += value
        if (receiver, sender) in self.one_way:
            self._has_way_back = True
            self.one_way.clear()
        elif not self._has_way_back:
            self.one_way.add((sender, receiver))
            check_limit(len(self.one_way), MAX_LINKS, "pairs that are listed one way")

    @property
    def lists_pairs_once(self) -> bool:
        """In SNDlib, such a matrix is undirected: which node is named first means nothing."""
        return bool(self.one_way)

    def demand(self, *, both_ends: bool = False) -> dict[str, float]:
        """What each node sends, or with ``both_ends`` what it sends and receives."""
        demand = dict(self._sent)
        for node, value in self._received.items() if both_ends else ():
            demand[node] = demand.get(node, 0.0) + value
        return demand
