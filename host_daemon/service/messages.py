"""What service daemons say to each other (MessagePack) and to the Ryu app (JSON)."""

from typing import Annotated

import msgspec

from traffic_gen.wire import Natural, NodeNumber, Seconds

MAX_SEARCH_STATE = 60_000
BLOCK_BYTES = 64 * 1024
"""The most in one block of a snapshot's bulk."""

CopyId = tuple[Natural, Natural]
"""Names one copy of the store: the epoch in which it was made, and a serial number.

A node that restarts has lost its copy, and so is no member of any configuration.
"""


Ticket = tuple[Natural, Natural]
"""Names one hand-over, and orders them all: the epoch in which its primary came, and a serial."""


class Member(msgspec.Struct, frozen=True, array_like=True):
    node: NodeNumber
    copy: CopyId


class Configuration(msgspec.Struct, frozen=True):
    """Who has the service. The Ryu app grants exactly one for each epoch."""

    epoch: Natural
    primary: Member
    standby: Member | None

    def names(self, member: Member) -> bool:
        return member in (self.primary, self.standby)


class LogEntry(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A client's request in the log. Only the store knows what ``data`` means."""

    node: NodeNumber
    """Where the answer goes."""
    sent_at: Seconds
    """When it was first sent. Only the measurement of the service gap reads this."""
    data: bytes


class _Message(msgspec.Struct, frozen=True, array_like=True, tag=str.lower):
    pass


class Append(_Message, frozen=True):
    """Primary to follower: log entries from index ``first`` on. With none, a heartbeat."""

    epoch: Natural
    copy: CopyId
    first: Natural
    entries: list[LogEntry]
    commit: Natural
    sent_at: Seconds
    rtt: Seconds
    applied_at: Seconds


class Ack(_Message, frozen=True):
    """Follower to primary: it has the first ``end`` entries."""

    copy: CopyId
    end: Natural
    missed: bool = False
    """It was sent later entries, and so some were lost."""
    echo: Seconds | None = None


class Yield(_Message, frozen=True):
    """Old primary to new: it has stopped, with ``end`` entries in its log."""

    configuration: Configuration
    end: Natural
    commit: Natural
    standbys: list[NodeNumber]
    search_state: Annotated[bytes, msgspec.Meta(max_length=MAX_SEARCH_STATE)]
    applied_at: Seconds
    longest_gap: Seconds


class Notice(_Message, frozen=True):
    """A configuration that was granted, and perhaps a copy that its primary has no more use for."""

    configuration: Configuration
    dismissed: CopyId | None = None


class Gone(_Message, frozen=True):
    """The sender has no store, so the follower with this copy and its primary part for good."""

    copy: CopyId


class Relay(_Message, frozen=True):
    """A request that reached a node other than the primary."""

    request: LogEntry
    hops: Natural


class Poll(_Message, frozen=True):
    """Asks a witness whether it can be reached."""


class Present(_Message, frozen=True):
    """A witness's answer."""


class Book(_Message, frozen=True):
    """Primary to a hand-over's target: keep a slot for this service."""

    ticket: Ticket
    partner: Natural | None = None
    """The service there whose place it is to take, and which is to come here."""
    agreed: bool = False
    """The partner began the exchange."""


class Booked(_Message, frozen=True):
    """The slot is kept: for a while or, with ``copy``, for as long as that copy may need it."""

    ticket: Ticket
    copy: CopyId | None


class NoSlot(_Message, frozen=True):
    ticket: Ticket


class Unbook(_Message, frozen=True):
    """No hand-over to this node, up to ``ticket``, can still happen."""

    ticket: Ticket


Message = (
    Append | Ack | Yield | Notice | Gone | Relay | Poll | Present | Book | Booked | NoSlot | Unbook
)


class Question(msgspec.Struct, frozen=True, omit_defaults=True):
    """To the Ryu app. Each gets a reply, so an empty one asks for the configuration."""

    propose: Configuration | None = None
    by: Member | None = None
    """The proposer, a member of the configuration before. ``None`` founds a new service."""
    point: Natural | None = None
    """Point the switches at the primary, which has served since this epoch."""
    service: Natural = 0


class ControllerReply(msgspec.Struct, frozen=True, omit_defaults=True):
    configuration: Configuration | None
    pointed: bool
    """Every switch has confirmed that it points at this configuration's primary."""
    service: Natural = 0


class Snapshot(msgspec.Struct, frozen=True):
    """A copy of the store after the first ``index`` log entries. It travels over TCP."""

    primary: NodeNumber
    copy: CopyId
    index: Natural
    contents: bytes
    bulk: tuple[bytes, ...]
    service: Natural = 0


decode_message = msgspec.msgpack.Decoder(Message).decode
encode_question = msgspec.json.Encoder().encode
decode_controller_reply = msgspec.json.Decoder(ControllerReply).decode
