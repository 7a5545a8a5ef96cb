"""Named network namespaces, the same as ``ip netns`` uses, made and entered by system call."""

import errno
import itertools
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress

from host_daemon import linux
from host_daemon import namespaces as by_path
from testbed.network.init import NAMESPACE_DIR, RUNTIME_DIR

_FRESH_PROC = f"{RUNTIME_DIR}/proc"
_NAMESPACES_PER_PROC = 64

_created = itertools.count(1)
_proc = "/proc"


def handle(name: str) -> AbstractContextManager[int]:
    """A descriptor of the namespace."""
    return by_path.opened(f"{NAMESPACE_DIR}/{name}")


def inside(name: str) -> AbstractContextManager[None]:
    """Put this thread in a namespace. Sockets and processes made meanwhile stay there."""
    return by_path.inside(f"{NAMESPACE_DIR}/{name}")


@contextmanager
def scratch() -> Iterator[None]:
    """Put this thread in a new namespace that has no name, and so ends with the block."""
    with by_path.returning():
        linux.unshare(linux.CLONE_NEWNET)
        yield


def name_current(name: str) -> None:
    """Give this thread's namespace a name, which also keeps it alive."""
    path = f"{NAMESPACE_DIR}/{name}"
    os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o444))
    linux.mount(by_path.OWN, path, flags=linux.MS_BIND)


def create(name: str, sysctls: Mapping[str, object]) -> None:
    """Make a namespace without IPv6. ``sysctls`` are relative to ``net/ipv4``."""
    if next(_created) % _NAMESPACES_PER_PROC == 0:
        _renew_proc()
    with scratch():
        name_current(name)
        with suppress(FileNotFoundError):  # the kernel has no IPv6
            _write(f"{_proc}/sys/net/ipv6/conf/all/disable_ipv6", 1)
        set_sysctls(sysctls)


def remove(name: str) -> None:
    """Take a namespace's name away. It ends once nothing uses it."""
    linux.unmount(f"{NAMESPACE_DIR}/{name}")
    os.unlink(f"{NAMESPACE_DIR}/{name}")


def set_sysctls(sysctls: Mapping[str, object]) -> None:
    """Change settings under ``net/ipv4`` in this thread's namespace."""
    with by_path.opened(f"{_proc}/sys/net/ipv4") as folder:
        for key, value in sysctls.items():
            _write(key, value, folder)


def _renew_proc() -> None:
    """Finding ``sys/net/ipv4`` takes a step for each namespace that has used the same mount."""
    global _proc
    os.makedirs(_FRESH_PROC, exist_ok=True)
    try:
        linux.mount("proc", _FRESH_PROC, "proc")
    except OSError as error:
        # Before Linux 5.8 all mounts of proc are one file system, which cannot cover itself.
        if error.errno != errno.EBUSY:
            raise
    _proc = _FRESH_PROC


def _write(path: str, value: object, folder: int | None = None) -> None:
    descriptor = os.open(path, os.O_WRONLY, dir_fd=folder)
    try:
        os.write(descriptor, str(value).encode())
    finally:
        os.close(descriptor)
