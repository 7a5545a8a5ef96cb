"""Entering a network namespace. A socket stays in the one that it was made in."""

import contextlib
import os
from collections.abc import Iterator

from host_daemon import linux

OWN = "/proc/thread-self/ns/net"


@contextlib.contextmanager
def opened(path: str) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def enter(path: str) -> None:
    """Move this thread into the namespace at ``path``."""
    with opened(path) as namespace:
        linux.setns(namespace)


@contextlib.contextmanager
def returning() -> Iterator[None]:
    """Bring this thread back to the namespace that it is in now."""
    with opened(OWN) as home:
        try:
            yield
        finally:
            linux.setns(home)


@contextlib.contextmanager
def inside(path: str) -> Iterator[None]:
    with returning():
        enter(path)
        yield
