"""What every MessagePack datagram of a lab is made of."""

from typing import Annotated

import msgspec

from cdsma.addresses import MAX_NODES, MAX_SERVICES

Natural = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
NodeNumber = Annotated[int, msgspec.Meta(ge=0, lt=MAX_NODES)]
Seconds = Annotated[float, msgspec.Meta(ge=0, le=1e12)]

MALFORMED = (msgspec.MsgspecError, UnicodeDecodeError, RecursionError)
"""What decoding a datagram may raise."""

encode = msgspec.msgpack.Encoder().encode


def sealed(service: int, message: bytes) -> bytes:
    """A datagram between daemons: the service's number in one byte, unless it is 0, then an array.

    MessagePack begins no array with so small a byte.
    """
    return bytes([service]) + message if service else message


def unsealed(datagram: bytes, services: int = MAX_SERVICES) -> tuple[int, bytes]:
    """The service and the message. One for a service that the lab lacks is left malformed."""
    if datagram and 0 < datagram[0] < services:
        return datagram[0], datagram[1:]
    return 0, datagram
