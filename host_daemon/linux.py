"""System calls that ``os`` lacks in some of the supported Pythons. All raise ``OSError``.

A Python that was built against an old C library, as conda's and uv's are, has no memfd or pidfd
calls whatever the kernel has. So they are always made from here.
"""

import ctypes
import os

CLONE_NEWNS = 0x00020000
CLONE_NEWIPC = 0x08000000
CLONE_NEWPID = 0x20000000
CLONE_NEWNET = 0x40000000

MS_BIND = 0x1000
MS_REC = 0x4000
MS_SLAVE = 0x80000

COPY_NICENESS = -15
"""A real server has processors of its own. Here the nodes that hold the state run ahead of the
hundreds of clients and the controller, or the wait for those would count as the service's gap."""

# Recent calls have the same number on every architecture.
_PIDFD_SEND_SIGNAL = 424
_PIDFD_OPEN = 434
_PIDFD_GETFD = 438

_MFD_CLOEXEC = 1
_MNT_DETACH = 2

_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result: int, call: str) -> int:
    if result < 0:
        code = ctypes.get_errno()
        raise OSError(code, f"{call}: {os.strerror(code)}")
    return result


def unshare(flags: int) -> None:
    """Give the calling thread, and only it, new namespaces."""
    _checked(_libc.unshare(flags), "unshare")


def setns(descriptor: int, kind: int = CLONE_NEWNET) -> None:
    """Move the calling thread, and only it, into a namespace."""
    _checked(_libc.setns(descriptor, kind), "setns")


def mount(source: str, target: str, kind: str = "", flags: int = 0, options: str = "") -> None:
    names = map(os.fsencode, (source, target, kind))
    _checked(_libc.mount(*names, ctypes.c_ulong(flags), options.encode()), f"mount {target}")


def unmount(target: str) -> None:
    """Detach a mount now, even if it is busy."""
    _checked(_libc.umount2(os.fsencode(target), _MNT_DETACH), f"umount {target}")


def return_freed_memory() -> None:
    """glibc keeps the pages of what was freed, such as a service's state, until it is asked."""
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)


def memfd_create(name: str) -> int:
    """A descriptor of a new file in memory."""
    return _checked(_libc.memfd_create(name.encode(), _MFD_CLOEXEC), "memfd_create")


def pidfd_open(pid: int) -> int:
    """A descriptor that becomes readable when the whole process has ended."""
    return _checked(_libc.syscall(_PIDFD_OPEN, pid, 0), "pidfd_open")


def pidfd_send_signal(process: int, number: int) -> None:
    _checked(_libc.syscall(_PIDFD_SEND_SIGNAL, process, number, None, 0), "pidfd_send_signal")


def pidfd_getfd(process: int, descriptor: int) -> int:
    """A copy of another process's descriptor. Needs Linux 5.6 and leave to ptrace: do without."""
    return _checked(_libc.syscall(_PIDFD_GETFD, process, descriptor, 0), "pidfd_getfd")


def trim_heap() -> None:
    """Give back the free memory that loading has left between allocations, if the C library can."""
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)
