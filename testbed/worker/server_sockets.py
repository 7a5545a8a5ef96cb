"""The sockets of the user's server, as the kernel lists them, and the wait until it listens."""

import ipaddress
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from cdsma.addresses import SERVICE_ADDRESS
from cdsma.errors import RunError
from testbed.network import namespaces

LISTEN_TIMEOUT = 30.0
BACKGROUND_TIMEOUT = 3.0
"""For a command that has put its server in the background and ended."""

# The kernel's numbers for TCP's states. An unconnected UDP socket counts as closed.
ESTABLISHED, SYN_RECEIVED, CLOSED, CLOSE_WAIT, LISTEN = 1, 3, 7, 8, 10
FINISHING = (4, 5, 9, 11)
"""FIN-WAIT-1, FIN-WAIT-2, LAST-ACK and CLOSING."""

_REACHABLE = ("0.0.0.0", "::", SERVICE_ADDRESS)


class Endpoint(NamedTuple):
    address: str
    port: int


class Socket(NamedTuple):
    local: Endpoint
    remote: Endpoint
    state: int
    owned: bool
    """A process has it: it has been accepted, and not closed."""


def sockets(namespace: str, protocol: str, *states: int) -> Iterator[Socket]:
    for name in (protocol, f"{protocol}6"):
        with namespaces.inside(namespace):
            table = Path("/proc/thread-self/net", name)
            rows = table.read_text().splitlines()[1:] if table.exists() else []
        for row in map(str.split, rows):
            if (state := int(row[3], 16)) in states:
                yield Socket(_endpoint(row[1]), _endpoint(row[2]), state, row[9] != "0")


def _endpoint(text: str) -> Endpoint:
    digits, port = text.split(":")
    words = (int(digits[at : at + 8], 16) for at in range(0, len(digits), 8))
    address = ipaddress.ip_address(b"".join(word.to_bytes(4, sys.byteorder) for word in words))
    return Endpoint(str(getattr(address, "ipv4_mapped", None) or address), int(port, 16))


def socket_files(namespace: str) -> list[str]:
    """The files that Unix sockets are bound to."""
    with namespaces.inside(namespace):
        rows = Path("/proc/thread-self/net/unix").read_text(errors="replace").splitlines()[1:]
    names = (name for row in rows for name in row.split(maxsplit=7)[7:])
    return [name for name in names if not name.startswith("@")]


def listeners(namespace: str) -> list[Endpoint]:
    """Where the namespace's programs accept TCP connections or UDP datagrams."""
    found = [*sockets(namespace, "tcp", LISTEN), *sockets(namespace, "udp", CLOSED)]
    return [each.local for each in found]


def is_reachable(found: list[Endpoint], port: int) -> bool:
    return any((address, port) in found for address in _REACHABLE)


def await_listening(namespace: str, port: int, poll: Callable[[], int | None], log: Path) -> None:
    """``poll`` gives the command's exit status. Raises ``RunError`` if no client can connect."""
    deadline, elsewhere_since = time.monotonic() + LISTEN_TIMEOUT, None
    while not is_reachable(found := listeners(namespace), port):
        now, status = time.monotonic(), poll()
        if status == 0:
            deadline = min(deadline, now + BACKGROUND_TIMEOUT)
        if any(each.port == port for each in found):
            elsewhere_since = elsewhere_since or now
            deadline = min(deadline, elsewhere_since + BACKGROUND_TIMEOUT)
        if status or now > deadline:
            raise RunError(_diagnosis(status, found, port) + _last_words(log))
        time.sleep(0.02)


def _diagnosis(status: int | None, found: list[Endpoint], port: int) -> str:
    if status is not None and (status or not found):
        how = f"with status {status}" if status >= 0 else f"by signal {-status}"
        return f"The --service command ended {how} before it listened on port {port}."
    if near := [each.address for each in found if each.port == port]:
        return (
            f"The service listens on {near[0]} only, where no client can reach it. "
            f"Make it listen on 0.0.0.0 or {SERVICE_ADDRESS}."
        )
    if found:
        ports = ", ".join(map(str, sorted({each.port for each in found})))
        return f"The service listens on port {ports}, not on {port}. Correct --port."
    return f"The service did not listen on port {port} within {LISTEN_TIMEOUT:.0f} s."


def _last_words(path: Path) -> str:
    with path.open("rb") as log:
        log.seek(max(0, path.stat().st_size - 1000))
        lines = log.read().decode(errors="replace").strip().splitlines()[-3:]
    return " Its output ends:\n" + "\n".join(lines) if lines else ""
