"""What every MessagePack datagram of a lab is made of."""

from typing import Annotated

import msgspec

from cdsma.addresses import MAX_NODES

Natural = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
NodeNumber = Annotated[int, msgspec.Meta(ge=0, lt=MAX_NODES)]
Seconds = Annotated[float, msgspec.Meta(ge=0, le=1e12)]

MALFORMED = (msgspec.MsgspecError, UnicodeDecodeError, RecursionError)
"""What decoding a datagram may raise."""

encode = msgspec.msgpack.Encoder().encode
