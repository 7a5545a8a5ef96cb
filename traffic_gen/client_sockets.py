"""What a node's clients share: their sockets, and the moments at which they send.

Nearly all the CPU that a request costs goes on waking switches and daemons. Requests that travel
together share that, and a reply that nobody waits for need wake nothing.
"""

import asyncio
import math
import socket
from collections.abc import Callable
from dataclasses import dataclass

from cdsma import addresses
from traffic_gen.requests import Reply, decode_reply
from traffic_gen.sockets import SO_TIMESTAMPNS, FlowSender, read_stamped, udp_socket
from traffic_gen.wire import MALFORMED

BAR = 0.1
"""The most seconds between a request's falling due and its being sent."""
BATCH = 20
"""Requests that should travel together. More would wait for each other, which adds to latency."""
FEWEST_BEATS, MOST_BEATS = 5, 10
"""With fewer, the silence between two beats would show in the gap at a move."""


def beats_for(rate: float) -> int:
    """Into how many beats a lab with this rate in all divides a bar."""
    return min(max(round(rate * BAR / BATCH), FEWEST_BEATS), MOST_BEATS)


@dataclass(frozen=True)
class Rhythm:
    """A client sends on its node's own beat of each bar, or on any beat if it has half a batch."""

    beats: int = MOST_BEATS
    own: int = 0

    @classmethod
    def of(cls, node: int, nodes: int, beats: int) -> "Rhythm":
        """Nodes with near numbers share an Open vSwitch process, and so a beat."""
        return cls(beats, node * beats // nodes)

    def any_beat(self, after: float) -> float:
        return math.ceil(after * self.beats / BAR) * BAR / self.beats

    def own_beat(self, after: float) -> float:
        offset = self.own * BAR / self.beats
        return math.ceil((after - offset) / BAR) * BAR + offset

    def sending_time(self, due: float, rate: float) -> float:
        return min(self.own_beat(due), self.any_beat(due + BATCH / 2 / rate))


class ClientSockets:
    """A node's sockets for requests and replies, which its clients share. Needs a running loop.

    A reply wakes the process only if a client waits for one. Others are read before the next
    request is sent, and count from when the kernel received them.
    """

    def __init__(self, node: int, rhythm: Rhythm) -> None:
        self.node, self.rhythm = node, rhythm
        self.sender = FlowSender(node, addresses.SERVICE_PORT)
        self.clients: dict[int, Callable[[Reply, float], None]] = {}
        """By a client's id: who takes its replies, and their times."""
        self._waiting: set[int] = set()
        self._listening = False
        self._loop = asyncio.get_running_loop()
        self._replies = udp_socket(addresses.REPLY_PORT)
        self._replies.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)

    def wake_for(self, client: int) -> None:
        """Hand over the client's next reply as soon as it comes."""
        self._waiting.add(client)
        if not self._listening:
            self._listening = True
            self._loop.add_reader(self._replies.fileno(), self._on_reply)

    def read(self) -> None:
        for data, at, _ in read_stamped(self._replies):
            try:
                reply = decode_reply(data)
            except MALFORMED:
                continue
            if take := self.clients.get(reply.client):
                take(reply, at)

    def answered(self, client: int) -> None:
        self._waiting.discard(client)

    def close(self) -> None:
        self.sender.close()
        self._replies.close()

    def _on_reply(self) -> None:
        if not self._waiting:
            self._listening = False
            self._loop.remove_reader(self._replies.fileno())
        self.read()
