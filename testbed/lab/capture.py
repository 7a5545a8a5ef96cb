"""Capturing the packets of a node, a link or the control channel, from outside the lab."""

import contextlib
import errno
import math
import os
import select
import socket
import struct
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

from scapy.data import DLT_EN10MB, ETH_P_ALL, SO_ATTACH_FILTER
from scapy.error import Scapy_Exception
from scapy.layers.l2 import Ether
from scapy.libs.structures import bpf_program, sock_fprog
from scapy.packet import Packet
from scapy.utils import RawPcapWriter

import topologies
from cdsma import addresses
from cdsma.errors import InputError, RunError
from host_daemon import linux, namespaces
from host_daemon.filters import compile_filter
from testbed.lab import layers  # noqa: F401  # so that captured packets are dissected
from testbed.network.switches import CONTROL_NAMESPACE, OPENFLOW_PORT
from testbed.network.user_apps import APPS_PORT
from testbed.record import ownership
from testbed.spec import actions
from testbed.spec.refusals import check_action
from traffic_gen.sockets import SO_RCVBUFFORCE, capture_counts

if TYPE_CHECKING:
    from testbed.lab import Lab

__all__ = ["Capture"]

_BUFFER_BYTES = 64 * 2**20
_LONGEST_FRAME = 2**18
_LOOK_UP = 0.1
"""Seconds between looks at whether to stop."""

_SO_TIMESTAMP_NEW = 63
_TIMESTAMP = struct.Struct("qq")


class Frame(NamedTuple):
    seconds: int
    microseconds: int
    data: bytes

    @property
    def time(self) -> float:
        return self.seconds + self.microseconds / 1e6

    def packet(self) -> Packet:
        packet = Ether(self.data)
        packet.time = self.time
        return packet


class Tap:
    """A capture socket in a lab. The kernel queues frames from the moment that it is made.

    Args:
        node: Alone, what this node's host sends and receives.
        peer: Instead, both directions of the link between ``node`` and ``peer``.
        router: Instead, every packet that reaches the node's router, from any side.
        openflow: With no node, the control channel between the switches and the Ryu app.
        filter: Only the packets that match this tcpdump expression.
    """

    def __init__(
        self,
        lab: "Lab",
        node: str | None = None,
        peer: str | None = None,
        *,
        router: bool = False,
        openflow: bool = False,
        filter: str | None = None,
    ) -> None:
        if openflow != (node is None) or (openflow and (peer or router)):
            raise InputError("Capture either a node or, with --openflow, the control channel.")
        if node is None:
            namespace, interface = CONTROL_NAMESPACE, ""
            only = f"(tcp port {OPENFLOW_PORT} or tcp port {APPS_PORT})"
        else:
            namespace, interface = _place(lab, node, peer, router)
            only = "" if interface else "inbound"

        self.dropped = 0
        """Frames for which the queue had no room. Known once ``frames`` has ended."""
        self._stop_at = math.inf
        with contextlib.ExitStack() as resources:
            try:
                self._lab = linux.pidfd_open(lab.pid)
                resources.callback(os.close, self._lab)
                with namespaces.inside(f"/proc/{lab.pid}/root/run/netns/{namespace}"):
                    self._socket = resources.enter_context(_open(interface, only, filter))
            except (ProcessLookupError, FileNotFoundError):
                raise RunError("The lab is no longer running.") from None
            self._resources = resources.pop_all()

    def stop(self) -> None:
        """Let ``frames`` end, after those that have been queued so far. Any thread may call."""
        self._stop_at = min(self._stop_at, time.time())

    def frames(self, *, seconds: float | None = None, count: int | None = None) -> Iterator[Frame]:
        """Frames as they come, until ``stop``, a limit or the end of the lab."""
        if seconds is not None:
            self._stop_at = min(self._stop_at, time.time() + seconds)
        waiting = select.poll()
        waiting.register(self._socket, select.POLLIN)
        waiting.register(self._lab, select.POLLIN)
        left = math.inf if count is None else count
        while left > 0:
            over = time.time() >= self._stop_at
            if (frame := self._receive()) is not None:
                if frame.time > self._stop_at:
                    break
                left -= 1
                yield frame
            elif over:
                break
            elif self._lab in dict(waiting.poll(_LOOK_UP * 1000)):
                self.stop()
        self.dropped += capture_counts(self._socket)[1]

    def close(self) -> None:
        self._resources.close()

    def _receive(self) -> Frame | None:
        try:
            data, extras, _, _ = self._socket.recvmsg(_LONGEST_FRAME, 64, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return None
        except OSError as error:
            if error.errno != errno.ENETDOWN:
                raise
            return self._receive()  # The link was cut. Its frames come again when it is restored.
        seconds, microseconds = _TIMESTAMP.unpack(extras[0][2])
        return Frame(seconds, microseconds, data)


def _place(lab: "Lab", node: str, peer: str | None, router: bool) -> tuple[str, str]:
    """A namespace, and one of its interfaces or none."""
    if router and peer is not None:
        raise InputError("Capture either a link or a whole router, not both.")
    graph = lab.plan.graph
    nodes, node = list(graph), topologies.find_node(graph, node)
    namespace, interface = f"h{nodes.index(node)}", addresses.HOST_INTERFACE
    if peer is not None:
        peer = topologies.find_node(graph, peer)
        check_action(actions.CutLink(node, peer), lab.plan, ())
        namespace = f"r{nodes.index(node)}"
        interface = addresses.link_interface(nodes.index(peer))
    elif router:
        namespace, interface = f"r{nodes.index(node)}", ""
    return namespace, interface


def _open(interface: str, only: str, expression: str | None) -> socket.socket:
    """With no interface, the socket listens on all. Packets must match both filters."""
    terms = [only] if only else []
    if expression and expression.strip():
        terms.append(f"({expression})")
    try:
        program = compile_filter(" and ".join(terms)) if terms else None
    except (Scapy_Exception, ValueError):
        raise InputError(
            f"{expression!r} is not a capture filter. Write it as for tcpdump: 'udp port 7402'."
        ) from None
    # One that is bound later hears nothing before its filter is in place. One for all interfaces
    # cannot be, so what it hears until then is thrown away.
    tap = socket.socket(
        socket.AF_PACKET, socket.SOCK_RAW, 0 if interface else socket.htons(ETH_P_ALL)
    )
    tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP_NEW, 1)
    with contextlib.suppress(PermissionError):  # in a container, the default size must do
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _BUFFER_BYTES)
    if not interface:
        _set_filter(tap, compile_filter("len = 0"))
        with contextlib.suppress(BlockingIOError):
            while True:
                tap.recv(1, socket.MSG_DONTWAIT)
    if program is not None:
        _set_filter(tap, program)
    if interface:
        tap.bind((interface, ETH_P_ALL))
    return tap


def _set_filter(tap: socket.socket, program: bpf_program) -> None:
    code = sock_fprog(program.bf_len, program.bf_insns)
    tap.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, code)


def create_pcap(path: Path) -> BinaryIO:
    """A new file, which under sudo is the caller's. Raises ``InputError`` rather than overwrite."""
    try:
        file = path.expanduser().open("xb")
    except OSError as error:
        raise InputError(f"Cannot create {path}: {error.strerror}. Choose another name.") from None
    ownership.give_to_caller(path.expanduser())
    return file


def write_pcap(frames: Iterator[Frame], file: BinaryIO, *, flush: bool = False) -> int:
    """Write the frames, close the file, and return how many there were."""
    count = 0
    with RawPcapWriter(file, linktype=DLT_EN10MB, snaplen=_LONGEST_FRAME, sync=flush) as writer:
        writer.write_header(None)
        for frame in frames:
            writer.write_packet(frame.data, sec=frame.seconds, usec=frame.microseconds)
            count += 1
    return count


class Capture:
    """Captures to a new pcap file for as long as its ``with`` block lasts. See ``Tap``.

    Afterwards ``count`` is the packets saved, and ``dropped`` those missed. Raises ``InputError``
    for an unknown node or link, a bad filter, or an ``out`` that exists.
    """

    def __init__(
        self,
        lab: "Lab",
        node: str | None = None,
        peer: str | None = None,
        *,
        out: str | os.PathLike[str],
        router: bool = False,
        openflow: bool = False,
        filter: str | None = None,
    ) -> None:
        self.path = Path(out).expanduser()
        self.count = self.dropped = 0
        """Packets written, and packets that came too fast to be. Known after the block."""
        self._failure: OSError | None = None
        self._tap = Tap(lab, node, peer, router=router, openflow=openflow, filter=filter)
        try:
            file = create_pcap(self.path)
        except InputError:
            self._tap.close()
            raise
        self._thread = threading.Thread(target=self._write, args=[file], daemon=True)
        self._thread.start()

    def __enter__(self) -> "Capture":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        self._tap.stop()
        self._thread.join()
        if self._failure is not None and kind is None:
            raise RunError(f"Cannot write {self.path}: {self._failure.strerror}.")

    def _write(self, file: BinaryIO) -> None:
        with contextlib.closing(self._tap):
            try:
                self.count = write_pcap(self._tap.frames(), file)
            except OSError as failure:
                self._failure = failure
            self.dropped = self._tap.dropped
