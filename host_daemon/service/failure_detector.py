"""Deciding that a peer is lost. A mistake costs time, and never a write."""

from host_daemon.service.effects import Context
from host_daemon.service.messages import Poll
from host_daemon.service.replica import Replicated

TICK = 0.1
"""Seconds between heartbeats. Silence is counted in ticks that really ran, not on the clock,
so a daemon that was itself held up does not blame its peer."""

BENEFIT_OF_DOUBT = 20
"""More ticks for a peer that is silent though nothing says it is down. It is most likely slow."""

WITNESSES = 7
_POLL_AHEAD = 2


def next_tick(now: float) -> float:
    """All services tick together, so that their heartbeats share the waking of switches."""
    return (round(now / TICK) + 1) * TICK


class FailureDetector:
    """Counts the ticks since ``peer`` was heard.

    When a primary and its standby lose each other, both can still reach the Ryu app, and the first
    to ask wins. So that this is not a node that is cut off, both poll the same few clients' nodes,
    and one that reaches no majority of them waits ``handicap`` ticks more.
    """

    def __init__(self, context: Context, peer: int, missed_heartbeats: int, handicap: int) -> None:
        self.ticks = 0
        self.gone = False
        """The peer's own node said that it has no store, or no daemon."""
        self.unreachable = False
        """A router said that it has no route to the peer."""
        self._context = context
        self.peer = peer
        self._missed_heartbeats = missed_heartbeats
        self._path_ticks = 0
        self._handicap = handicap
        self._witnesses: list[int] | None = None
        self._polled_at = 0
        self._present: set[int] = set()

    def heard(self, rtt: float) -> None:
        self.ticks = 0
        self.unreachable = False
        self._path_ticks = int(2 * rtt / TICK)
        self._witnesses = None
        self._present.clear()

    def witnessed(self, node: int) -> None:
        if node in (self._witnesses or ()):
            self._present.add(node)

    def tick(self, store: Replicated) -> None:
        self.ticks += 1
        if self.ticks >= self._limit - _POLL_AHEAD and not self.lost:
            if self._witnesses is None:
                self._witnesses, self._polled_at = self._choose_witnesses(store), self.ticks
            for node in self._witnesses:
                if node not in self._present:
                    self._context.send(node, Poll())

    @property
    def lost(self) -> bool:
        if self.gone or self.ticks < self._limit or self._witnesses is None:
            return self.gone
        connected = not self._witnesses or 2 * len(self._present) > len(self._witnesses)
        return connected or self.ticks >= self._polled_at + _POLL_AHEAD + self._handicap

    @property
    def _limit(self) -> int:
        return (
            self._missed_heartbeats
            + self._path_ticks
            + (0 if self.unreachable else BENEFIT_OF_DOUBT)
        )

    def _choose_witnesses(self, store: Replicated) -> list[int]:
        known = store.client_nodes() or set(self._context.candidates())
        nodes = sorted(known - {self._context.node, self.peer})
        count = min(WITNESSES, len(nodes))
        return [nodes[i * len(nodes) // count] for i in range(count)]
