"""How a service that found a node full comes to hear when that changes.

A node remembers what it told the host in this round: that it was full, and perhaps which tenants
it had. When a slot comes free or there is a new tenant, it tells the host until that is noted.
"""

import math
from collections.abc import Mapping

from host_daemon.messages import Advertisement, Tenant, Vacancy
from host_daemon.search.effects import Effect, Send
from host_daemon.slots import Offer, Seat

TELL_EVERY = 0.25
MOST_TRIES = 120


class SlotWatch:
    """One service's, at a node that does not host it."""

    def __init__(self, seat: Seat, out: list[Effect]) -> None:
        self._seat = seat
        self._out = out
        self.forget()

    def forget(self) -> None:
        self._said_full = False
        self._offered: Mapping[int, Offer] | None = None
        self._tries = 0
        self.deadline = math.inf

    def report(self) -> bool:
        """Whether the node is full, for a report. Word that is still owed stays owed."""
        full = self._seat.full and not self._seat.since
        self._said_full |= full
        return full

    def offer(self) -> Mapping[int, Offer]:
        self._said_full, self._offered = True, self._seat.offers()
        return self._offered

    def tenants(self, distances: Mapping[int, float]) -> list[Tenant]:
        """Those last offered, each with its cost here. One whose cost is unknown is left out."""
        found = []
        for service, (_, rate, demand) in (self._offered or {}).items():
            cost = math.fsum(share * distances.get(v, math.inf) for v, share in demand.items())
            found += [Tenant(service, rate, dict(demand), cost)] * math.isfinite(cost)
        return found

    def noted(self) -> None:
        self._tries, self.deadline = 0, math.inf

    def advance(self, advertisement: Advertisement, now: float) -> None:
        if self._said_full and (not self._seat.full or self._has_new_tenant()):
            self._said_full, self._offered = False, None
            self._tries, self.deadline = MOST_TRIES, now
        if now >= self.deadline:
            self._tries -= 1
            self.deadline = now + TELL_EVERY if self._tries else math.inf
            self._out.append(Send(advertisement.host, Vacancy(advertisement.round)))

    def _has_new_tenant(self) -> bool:
        if self._offered is None:
            return False
        told = {offer.serial for offer in self._offered.values()}
        return any(offer.serial not in told for offer in self._seat.offers().values())
