"""Scapy layers for the lab's datagrams. Importing this module binds them to their UDP ports.

Each layer has the field ``message``: the typed message that the daemons themselves use. ``Search``
and ``Replica`` also have ``service``, its number.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import msgspec
from scapy.fields import Field
from scapy.layers.inet import IP, UDP
from scapy.packet import Packet, bind_top_down

from cdsma import addresses
from host_daemon import messages as search
from host_daemon.service import messages as service
from traffic_gen import requests, wire

__all__ = [
    "CDSMA",
    "ControllerQuestion",
    "ControllerVerdict",
    "Replica",
    "Reply",
    "Request",
    "Search",
    "service_of",
]


class _MessageField(Field[Any, bytes]):
    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, Any]:
        assert isinstance(pkt, CDSMA)
        return b"", pkt.codec.decode(s, type=pkt.messages)

    def do_copy(self, x: Any) -> Any:
        return x  # Messages are frozen, and Scapy would call those that have a field named `copy`.

    def addfield(self, pkt: Packet, s: bytes, val: Any) -> bytes:
        assert isinstance(pkt, CDSMA)
        return s if val is None else s + bytes(pkt.codec.encode(val))


class _ServiceField(Field[int, int]):
    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, int]:
        number, rest = wire.unsealed(s)
        return rest, number

    def addfield(self, pkt: Packet, s: bytes, val: int | None) -> bytes:
        return s + wire.sealed(val or 0, b"")


class CDSMA(Packet):
    """Any of the layers: ``packet.getlayer(CDSMA)``. What does not decode stays ``Raw``."""

    fields_desc = [_MessageField("message", None)]  # noqa: RUF012
    match_subclass = True
    messages: ClassVar[Any]
    codec: ClassVar[Any] = msgspec.msgpack

    @property
    def kind(self) -> str:
        """The name by which a run's summary counts this message."""
        return str(self.message.__struct_config__.tag or type(self.message).__name__.lower())

    def mysummary(self) -> str:
        return f"{self.name} {self.message!r}"


_BETWEEN_DAEMONS: list[Any] = [_ServiceField("service", 0), _MessageField("message", None)]


class Search(CDSMA):
    fields_desc = _BETWEEN_DAEMONS
    messages = search.Message


class Request(CDSMA):
    messages = requests.Request


class Reply(CDSMA):
    messages = requests.Reply


class Replica(CDSMA):
    fields_desc = _BETWEEN_DAEMONS
    messages = service.Message


class ControllerQuestion(CDSMA):
    messages = service.Question
    codec: ClassVar[Any] = msgspec.json


class ControllerVerdict(CDSMA):
    messages = service.ControllerReply
    codec: ClassVar[Any] = msgspec.json

    @property
    def kind(self) -> str:
        return "verdict"


def service_of(packet: Packet) -> int | None:
    """The number of the service that a packet is about, by its message or else its addresses."""
    layer = packet.getlayer(CDSMA)
    if isinstance(layer, Search | Replica):
        return int(layer.service)
    if isinstance(layer, ControllerQuestion | ControllerVerdict):
        return int(layer.message.service)
    ends = (packet[IP].dst, packet[IP].src) if IP in packet else ()
    return next((found for found in map(addresses.service_of, ends) if found is not None), None)


def _bind(layer: Callable[..., Packet], **port: int) -> None:
    bind_top_down(UDP, layer, **port)  # type: ignore[arg-type]
    # First in line, since a client's source port may be one that Scapy knows as another protocol's.
    UDP.payload_guess = [(port, layer), *UDP.payload_guess]  # type: ignore[list-item]


_bind(Search, dport=addresses.SEARCH_PORT)
_bind(Request, dport=addresses.SERVICE_PORT)
_bind(Reply, dport=addresses.REPLY_PORT)
_bind(Replica, dport=addresses.REPLICA_PORT)
_bind(ControllerQuestion, dport=addresses.CONTROLLER_PORT)
_bind(ControllerVerdict, sport=addresses.CONTROLLER_PORT)
