"""Whose requests are being answered, and why any were not sent, from the clients' counters."""

from collections import Counter
from dataclasses import dataclass, field

from traffic_gen.client import ClientCounters

BEHIND_FOR = 3
"""A client that has fallen further behind at this many readings in a row is answered in part."""


@dataclass
class _Client:
    counters: ClientCounters
    waiting_since: float
    answered: float = 1.0
    behind: int = 0
    cause: str | None = None
    unsent: Counter[str | None] = field(default_factory=Counter)


class Answers:
    def __init__(self) -> None:
        self._clients: dict[str, _Client] = {}

    def take(
        self, node: str, counters: ClientCounters, at: float, cause: str | None, timeout_s: float
    ) -> None:
        """``cause`` is what impaired this node's requests since its last reading, if anything."""
        client = self._clients.setdefault(node, _Client(counters, at))
        last, client.counters = client.counters, counters
        if counters.answered > last.answered or not last.outstanding:
            client.waiting_since = at
        due = counters.due - last.due
        unsent = due - (counters.sent - last.sent)
        if unsent > 0:  # Catching up makes good what the last cause held back.
            client.cause = cause
        client.unsent[client.cause] += unsent
        client.behind = client.behind + 1 if unsent > 1 + due / 10 else 0
        if at - client.waiting_since >= 1.0 + 2 * timeout_s:
            client.answered = 0.0
        elif client.behind >= BEHIND_FOR:
            client.answered = min(1.0, (counters.answered - last.answered) / due)
        else:
            client.answered = 1.0

    def retire(self, node: str) -> None:
        self._clients.pop(node, None)

    def shares(self) -> dict[str, float]:
        """How much of each client's own demand is being answered."""
        return {node: client.answered for node, client in self._clients.items()}

    def causes_of_unsent(self) -> list[str | None]:
        """Those that account for a fair part. ``None``, for no known cause, is last."""
        unsent = sum((client.unsent for client in self._clients.values()), Counter[str | None]())
        causes = [cause for cause, count in unsent.most_common() if count >= unsent.total() / 5]
        return sorted(causes, key=lambda cause: cause is None)
