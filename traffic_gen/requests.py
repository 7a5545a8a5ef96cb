"""What clients and the service say to each other, and what each keeps for the audit."""

from typing import Annotated

import msgspec

from traffic_gen.wire import Natural, NodeNumber, Seconds

WINDOW = 4096
"""A client's newest request is less than this far ahead of its oldest unanswered one."""

MODULUS = 2**63
"""Values wrap around here."""


class Request(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """Add ``amount`` to the value of ``key``. Adding 0 reads it.

    Addition is not idempotent, so a request that is applied twice leaves a trace.
    """

    node: NodeNumber
    client: Natural
    number: Natural
    """Counts this client's requests from 0. A retry has the same number."""
    floor: Natural
    """The client has the answers to all requests below this, so the store may forget them."""
    key: Annotated[str, msgspec.Meta(max_length=32)]
    amount: Natural
    sent_at: Seconds
    """When it was first sent. Only the measurement of the service gap reads this."""
    resent_at: Seconds | None = None
    """When this retry was sent. The reply echoes it, so that the client can time the path."""

    def __post_init__(self) -> None:
        if not self.floor <= self.number < self.floor + WINDOW:
            raise ValueError("the request's number is outside its client's window")


class Reply(msgspec.Struct, frozen=True, array_like=True, gc=False):
    client: Natural
    number: Natural
    value: Natural
    counter: Natural
    """The store's request counter just after this request: its place in the history."""
    echo: Seconds | None = None


class ClientRecord(msgspec.Struct, kw_only=True):
    """A client's own account of what it did."""

    node: int
    client: int
    sent: int
    values: dict[str, int]
    """What each of its keys must hold if exactly the answered requests were applied."""
    unanswered: list[Request]


class Ledger(msgspec.Struct, array_like=True):
    """Which of one client's requests the store applied, and how often it applied any.

    The store never consults this to recognise a retry, so it is a witness to that code.
    """

    applied: int = 0
    below: int = 0
    """Every request with a lower number was applied."""
    beyond: set[int] = set()

    def enter(self, number: int) -> None:
        self.applied += 1
        if number >= self.below:
            self.beyond.add(number)
            while self.below in self.beyond:
                self.beyond.remove(self.below)
                self.below += 1

    def has(self, number: int) -> bool:
        return number < self.below or number in self.beyond


class StoreSummary(msgspec.Struct, kw_only=True):
    """The store's contents, without its bulk."""

    counter: int
    values: dict[str, int]
    ledgers: dict[int, Ledger]
    state_bytes: int


decode_request = msgspec.msgpack.Decoder(Request).decode
decode_reply = msgspec.msgpack.Decoder(Reply).decode
