"""What a policy knows beyond one round: the time, the price of a move, and its own notes."""

from dataclasses import dataclass
from typing import Any

import msgspec

from cdsma.errors import RunError

MOST_MEMORY = 16 * 1024
"""Bytes, so that it fits in one datagram."""


@dataclass(frozen=True)
class Moment:
    time: float = 0.0
    """In steps."""
    price: float = 0.0
    """Of a move, for each unit of distance, in steps of this service's requests."""
    memory: bytes = b""
    """From ``pack``. The model keeps it packed too, so that a policy reads the same in both."""


def pack(memory: dict[Any, Any], policy: str) -> bytes:
    if not memory:
        return b""
    try:
        packed = msgspec.msgpack.encode((policy, memory), enc_hook=_plain)
    except (TypeError, OverflowError, RecursionError, UnicodeError) as error:
        raise RunError(
            f"The policy {policy} put more than plain data in view.memory: {error}. "
            "Keep numbers, text, lists and dictionaries there."
        ) from None
    if len(packed) > MOST_MEMORY:
        raise RunError(
            f"The policy {policy} has {len(packed):,} bytes in view.memory, and a service carries "
            f"at most {MOST_MEMORY:,}. Keep a summary, and not every step."
        )
    return packed


def unpack(packed: bytes, policy: str) -> dict[Any, Any]:
    """Empty if another policy wrote it."""
    try:
        writer, memory = msgspec.msgpack.decode(packed, type=tuple[str, dict[Any, Any]])
    except (msgspec.DecodeError, TypeError, RecursionError, UnicodeError):
        return {}
    return memory if writer == policy else {}


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"it has a {type(value).__name__}")
    return value.tolist()
