"""Entering a network namespace. A socket stays in the one that it was made in."""

import contextlib
import ctypes
import os
from collections.abc import Iterator

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def _switch(descriptor: int) -> None:
    if _libc.setns(descriptor, _CLONE_NEWNET):
        error = ctypes.get_errno()
        raise OSError(error, f"setns: {os.strerror(error)}")


def enter(path: str) -> None:
    """Move this thread into the namespace at ``path``."""
    with open(path, "rb") as namespace:
        _switch(namespace.fileno())


@contextlib.contextmanager
def inside(path: str) -> Iterator[None]:
    with open("/proc/thread-self/ns/net", "rb") as before:
        enter(path)
        try:
            yield
        finally:
            _switch(before.fileno())
