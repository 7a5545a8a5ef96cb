"""A node's slots, of which its own daemon is the only judge. There is no I/O here.

Each service has a ``Seat`` at every node, which takes a slot while the node hosts the service or
has promised to. The service's two machines read and write it: ``service/booking.py`` makes and
keeps the promises, and ``search/waiting.py`` tells other hosts of the slots.

A promise is made only for a free slot, so two services never both get the last. A node can still
have too many for a moment. In an exchange it takes one service in while another leaves, and a
standby that takes over asks nobody. Whichever service came last is then *crowded*, and must leave.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Swap(NamedTuple):
    """One service's half of an exchange."""

    node: int
    partner: int
    """The service whose place there it takes."""


class Offer(NamedTuple):
    """What a tenant last measured, for those who would exchange with it."""

    serial: int
    """It changes when the demand does."""
    rate: float
    demand: Mapping[int, float]


class NodeSlots:
    """``changed`` is called when any service's search should look at its seat again."""

    def __init__(self, limit: int, services: int, changed: Callable[[], None]) -> None:
        self.limit = limit
        self.changed = changed
        self.serials = itertools.count(1)
        self.seats = [Seat(self, service) for service in range(services)]

    def taken(self) -> list["Seat"]:
        return [seat for seat in self.seats if seat.since or seat.promised]


@dataclass(eq=False)
class Seat:
    node: NodeSlots
    service: int
    since: int = 0
    """0 unless the node hosts the service. Of two tenants, the later has the higher number."""
    promised: bool = False
    going_to: int | None = None
    """The target of a hand-over from here."""
    swap: Swap | None = None
    """Another service has been promised this one's place, and this one has yet to set out."""
    offer: Offer | None = None

    @property
    def full(self) -> bool:
        """The node has no slot for this service."""
        return self._others() >= self.node.limit

    @property
    def crowded(self) -> bool:
        staying = [seat for seat in self.node.seats if seat.since and not seat._leaving]
        return self in sorted(staying, key=lambda seat: seat.since)[self.node.limit :]

    def offers(self) -> dict[int, Offer]:
        """The tenants that this service could exchange with. A node has one exchange at a time."""
        if self._others() > self.node.limit:
            return {}
        others = (seat for seat in self.node.seats if seat is not self and not seat._leaving)
        return {seat.service: seat.offer for seat in others if seat.offer is not None}

    def publish(self, rate: float, demand: Mapping[int, float], *, news: bool) -> None:
        serial = next(self.node.serials) if news or self.offer is None else self.offer.serial
        self.offer = Offer(serial, rate, demand)
        self.node.changed()

    def book(self, host: int, partner: int | None, *, may_displace: bool) -> bool:
        """Promise a slot to this service, which is at ``host``: a free one, or its partner's."""
        if not self.promised and (not self.full or self._exchange(host, partner, may_displace)):
            self.promised = True
            self.node.changed()
        return self.promised

    def set_out(self, target: int) -> bool:
        """A hand-over from here begins. Returns whether it is to make way for another service."""
        swap, self.swap, self.going_to = self.swap, None, target
        self.node.changed()
        return swap is not None and swap.node == target

    def follow(self, *, hosted: bool, promised: bool, going_to: int | None) -> None:
        """Keep up with the service's role at this node."""
        if (hosted, promised, going_to) != (bool(self.since), self.promised, self.going_to):
            self.promised, self.going_to = promised, going_to
            if not hosted:
                self.since, self.swap, self.offer = 0, None, None
            elif not self.since:
                self.since = next(self.node.serials)
            self.node.changed()

    @property
    def _leaving(self) -> bool:
        return self.going_to is not None or self.swap is not None

    def _others(self) -> int:
        return sum(seat is not self for seat in self.node.taken())

    def _exchange(self, host: int, partner: int | None, may_displace: bool) -> bool:
        if partner is None or partner >= len(self.node.seats) or self._others() > self.node.limit:
            return False
        other = self.node.seats[partner]
        if other.going_to == host:
            return True
        if may_displace and partner in self.offers():
            other.swap = Swap(host, self.service)
            return True
        return False
