"""The search's datagrams: one MessagePack array each, whose first item is the kind."""

from typing import Annotated

import msgspec

from cdsma.moment import MOST_MEMORY
from traffic_gen.wire import MALFORMED, NodeNumber

Count = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]
Share = Annotated[float, msgspec.Meta(ge=0, le=1e18)]
Length = Annotated[float, msgspec.Meta(ge=0)]

MAX_WINDOW = 600


class RoundId(msgspec.Struct, frozen=True, order=True, array_like=True):
    """Orders all rounds: a later host's are later, whatever a former host goes on to send."""

    epoch: Count
    serial: Count

    @property
    def colour(self) -> int:
        """The DSCP of the requests that this round counts. It alternates between 1 and 2."""
        return 1 + self.serial % 2


class _Message(msgspec.Struct, frozen=True, array_like=True):
    round: RoundId


class Advertisement(_Message, frozen=True, tag="advertisement"):
    """Flooded: the service is at ``host``. Mark your requests for ``window`` seconds."""

    host: NodeNumber
    window: Annotated[float, msgspec.Meta(ge=0, le=MAX_WINDOW)]
    """0 only announces the host."""
    radius: Count | None
    hops: Count
    """How far this copy has come."""


class Poll(_Message, frozen=True, tag="poll"):
    """From the host to a node whose report is missing or out of date."""

    window: Annotated[float, msgspec.Meta(gt=0, le=MAX_WINDOW)]
    radius: Count | None


class BurstSent(_Message, frozen=True, tag="burst_sent"):
    """To the host: this node's burst of marked requests has been answered."""


class BurstOver(Poll, frozen=True, tag="burst_over"):
    """From the host, in place of the end of a window: all bursts are through, so report."""


class Report(_Message, frozen=True, tag="report"):
    """How many of the round's marked requests a node's router has seen so far."""

    own: Count
    forwarded: dict[NodeNumber, Count]
    """By next hop, with an entry for every neighbour whose link is up."""
    delivered: Count
    """To the service at this node."""
    may_host: bool
    full: bool = False
    """It has no slot for this service."""

    @property
    def load(self) -> int:
        return sum(self.forwarded.values()) + self.delivered


class PathReport(_Message, frozen=True, tag="path"):
    """The paper's report (section 7.2), of the node that is first on ``path``."""

    own: Count
    transit: Count
    path: Annotated[list[NodeNumber], msgspec.Meta(min_length=1)]
    """Each node on the way adds itself, the host included."""
    full: bool = False

    def through(self, node: int) -> "PathReport":
        return msgspec.structs.replace(self, path=[*self.path, node])


class PingOrder(_Message, frozen=True, tag="ping_order"):
    query: Count
    targets: list[NodeNumber]


class Distances(_Message, frozen=True, tag="distances"):
    query: Count
    distances: dict[NodeNumber, Length]


class CostOrder(_Message, frozen=True, tag="cost_order"):
    query: Count
    demand: dict[NodeNumber, Share]


class Cost(_Message, frozen=True, tag="cost"):
    query: Count
    cost: Length


class Change(_Message, frozen=True, tag="change"):
    """To the host: this node's demand or links are no longer what they were in the round."""


class TenantOrder(_Message, frozen=True, tag="tenant_order"):
    """To a full node, from a host that would exchange places with one of its services."""

    query: Count


class Tenant(msgspec.Struct, frozen=True, array_like=True):
    service: Count
    rate: Share
    demand: dict[NodeNumber, Share]
    cost: Length


class Tenants(_Message, frozen=True, tag="tenants"):
    query: Count
    tenants: list[Tenant]


class Vacancy(_Message, frozen=True, tag="vacancy"):
    """To the host, until noted: this node was full, and has a free slot or a new tenant."""


class Noted(_Message, frozen=True, tag="noted"):
    """The answer to ``Vacancy``."""


class Keep(_Message, frozen=True, tag="keep"):
    """To the standby: the policy's memory after that round."""

    memory: Annotated[bytes, msgspec.Meta(max_length=MOST_MEMORY)]


class Kept(_Message, frozen=True, tag="kept"):
    """The answer to ``Keep``."""


Order = PingOrder | CostOrder | TenantOrder
Answer = Distances | Cost | Tenants
Message = (
    Advertisement
    | Poll
    | BurstSent
    | BurstOver
    | Report
    | PathReport
    | PingOrder
    | Distances
    | CostOrder
    | Cost
    | Change
    | TenantOrder
    | Tenants
    | Vacancy
    | Noted
    | Keep
    | Kept
)

_encoder = msgspec.msgpack.Encoder()
_decoder = msgspec.msgpack.Decoder(Message)


def kind(message: Message) -> str:
    return str(message.__struct_config__.tag)


def encode(message: Message) -> bytes:
    return _encoder.encode(message)


def decode(data: bytes) -> Message | None:
    """The message in a datagram, or ``None`` if it holds none."""
    try:
        message: Message = _decoder.decode(data)
    except MALFORMED:
        return None
    return message
