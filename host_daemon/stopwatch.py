"""Times requests as they pass a node's router, by the kernel's own timestamps.

A client's router sees a request go and its reply come. The host's router sees how much of that was
spent at the host. The difference is time on the links, with no switch or daemon in it.
"""

import contextlib
import socket
import time
from collections import defaultdict
from collections.abc import Iterator

from cdsma import addresses
from host_daemon.control import Timings
from host_daemon.meter import SERVICE_BY_LAST_BYTE, attach_filter
from traffic_gen.client import LONGEST_TIMEOUT
from traffic_gen.requests import decode_reply, decode_request
from traffic_gen.sockets import ETH_P_ALL, FIRST_ID, SO_RCVBUFFORCE, SO_TIMESTAMPNS, read_stamped
from traffic_gen.wire import MALFORMED

TICK = 0.0001
"""Seconds of lateness, for each step that the delay line has added to an IP identification."""

_ID_AT, _ALIAS_END_AT, _PORT_AT, _PAYLOAD_AT = 18, 33, 36, 42
_BUFFER_BYTES = 32 << 20


class Stopwatch:
    """Make it inside the router's network namespace."""

    def __init__(self) -> None:
        self._socket = tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        attach_filter(tap, f"udp dst port {addresses.SERVICE_PORT} or {addresses.REPLY_PORT}")
        tap.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _BUFFER_BYTES)
        tap.setblocking(False)
        tap.bind((addresses.LAN_INTERFACE, ETH_P_ALL))
        self._asked: dict[tuple[int, int], tuple[float, float]] = {}
        """For each request of this node: when it first passed, and which transmission that was."""
        self._arrived: dict[tuple[int, int, float], float] = {}

    def take(self) -> defaultdict[int, tuple[Timings, Timings]]:
        """By service, since last asked: the round trips of this node's requests, and stays here.

        A round trip counts from the first transmission, so the wait for a lost one is the path's.
        Each transmission has a stay of its own, so a needless retry moves no time to the path.
        """
        timings: defaultdict[int, tuple[Timings, Timings]] = defaultdict(lambda: ([], []))
        for at, to_host, frame in self._frames():
            with contextlib.suppress(*MALFORMED):
                if int.from_bytes(frame[_PORT_AT : _PORT_AT + 2], "big") == addresses.SERVICE_PORT:
                    request = decode_request(frame[_PAYLOAD_AT:])
                    key, sent = (request.client, request.number), request.resent_at or 0.0
                    if to_host:
                        self._arrived.setdefault((*key, sent), at)
                    else:
                        self._asked.setdefault(key, (at, sent))
                    continue
                reply = decode_reply(frame[_PAYLOAD_AT:])
                key, sent = (reply.client, reply.number), reply.echo or 0.0
                round_trips, stays = timings[SERVICE_BY_LAST_BYTE.get(frame[_ALIAS_END_AT], 0)]
                if to_host and key in self._asked and sent >= self._asked[key][1]:
                    began, _ = self._asked.pop(key)
                    round_trips.append((began, at - began, *key, sent))
                elif not to_host and (*key, sent) in self._arrived:
                    began = self._arrived.pop((*key, sent))
                    stays.append((began, at - began, *key, sent))
        oldest = time.monotonic() - LONGEST_TIMEOUT
        self._asked = {key: first for key, first in self._asked.items() if first[0] > oldest}
        self._arrived = {key: at for key, at in self._arrived.items() if at > oldest}
        return timings

    def close(self) -> None:
        self._socket.close()

    def _frames(self) -> Iterator[tuple[float, bool, bytes]]:
        """Each with its time on the monotonic clock, and whether it went towards the host.

        The time is when it would have come, had the delay line not been late.
        """
        for frame, at, (_, _, kind, *_) in read_stamped(self._socket):
            late = TICK * (int.from_bytes(frame[_ID_AT : _ID_AT + 2], "big") - FIRST_ID)
            yield at - late, kind == socket.PACKET_OUTGOING, frame
