"""Deciding that a peer is lost. A wrong verdict costs time, and never a write."""

from host_daemon.service.effects import Context
from host_daemon.service.messages import Poll
from host_daemon.service.store import Store

TICK = 0.1
"""Seconds between heartbeats. Patience is counted in ticks that really ran, not on the clock,
so a daemon that was itself held up does not blame its peer."""

WITNESSES = 7
_POLL_AHEAD = 2


class Silence:
    """Counts the ticks since ``peer`` was heard.

    When a host and its standby lose each other, both can still reach the Ryu app, and the first
    to ask wins. So that this is not a node that is cut off, both poll the same few clients' nodes,
    and one that reaches no majority of them waits ``handicap`` ticks more.
    """

    def __init__(self, context: Context, peer: int, patience: int, handicap: int) -> None:
        self.ticks = 0
        self.gone = False
        """The peer itself said that it has no store."""
        self._context = context
        self._peer = peer
        self._patience = self._limit = patience
        self._handicap = handicap
        self._witnesses: list[int] = []
        self._present: set[int] = set()

    def heard(self, rtt: float) -> None:
        self.ticks = 0
        self._limit = self._patience + int(2 * rtt / TICK)
        self._present.clear()

    def witnessed(self, node: int) -> None:
        if node in self._witnesses:
            self._present.add(node)

    def tick(self, store: Store) -> None:
        self.ticks += 1
        if self.ticks >= self._limit - _POLL_AHEAD and not self.lost:
            self._witnesses = self._choose_witnesses(store)
            for node in self._witnesses:
                if node not in self._present:
                    self._context.send(node, Poll())

    @property
    def lost(self) -> bool:
        if self.ticks < self._limit:
            return self.gone
        connected = not self._witnesses or 2 * len(self._present) > len(self._witnesses)
        return self.gone or connected or self.ticks >= self._limit + self._handicap

    def _choose_witnesses(self, store: Store) -> list[int]:
        known = store.client_nodes() or set(self._context.candidates())
        nodes = sorted(known - {self._context.node, self._peer})
        count = min(WITNESSES, len(nodes))
        return [nodes[i * len(nodes) // count] for i in range(count)]
