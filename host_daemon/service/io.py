"""The sockets and the timer around a node's replication machines, which share them."""

import asyncio
import contextlib
import logging
import math
import os
import socket
from collections import Counter
from collections.abc import Callable

from msgspec import ValidationError
from msgspec.structs import replace

from cdsma import addresses
from host_daemon import linux
from host_daemon.running import Alarm, Tasks, Traffic
from host_daemon.service import effects
from host_daemon.service.machine import Machine
from host_daemon.service.messages import (
    CopyId,
    Snapshot,
    decode_controller_reply,
    decode_message,
    encode_question,
)
from host_daemon.service.peer_socket import PeerSocket
from host_daemon.service.transfer import TransferError, receive_snapshot, send_snapshot
from traffic_gen.wire import MALFORMED, encode, sealed, unsealed

TRIM_AFTER = 0.5
"""Seconds after dropping a copy. By then nothing refers to it, and nobody waits for this node."""

_KINDS = {
    "Append": "replication",
    "Ack": "replication",
    "Relay": "relay",
    "Yield": "handover",
    "Notice": "handover",
    **dict.fromkeys(("Book", "Booked", "NoSlot", "Unbook"), "booking"),
    "Gone": "failure_detection",
    "Poll": "failure_detection",
    "Present": "failure_detection",
}

log = logging.getLogger(__name__)


class Replication:
    """Runs a ``Machine`` for each service, which costs nothing while the node has no copy of it.

    After any call of a machine, call ``advance`` or ``advance_soon`` with its number.
    """

    def __init__(self, tasks: Tasks, traffic: Traffic, ignored: Counter[str]) -> None:
        self.limited_links = True
        self._tasks, self._traffic, self._ignored = tasks, traffic, ignored
        self._machines: list[Machine] = []
        self._carry_out: list[Callable[[effects.Local], None]] = []
        self._deadlines: dict[int, float] = {}
        """Of the services that this node has a copy of, or keeps a slot for."""
        self._favoured = False
        self._niceness = os.getpriority(os.PRIO_PROCESS, 0)
        self._copies: dict[tuple[int, CopyId], asyncio.Task[None]] = {}
        self._loop = asyncio.get_running_loop()
        # What has arrived counts before any timeout does.
        self._alarm = Alarm(self._on_peers)
        self._trim = Alarm(linux.return_freed_memory)
        self._peers = PeerSocket(addresses.REPLICA_PORT)
        self._loop.add_reader(self._peers.fileno(), self._on_peers)
        self._snapshots = socket.create_server(("", addresses.REPLICA_PORT))
        self._snapshots.setblocking(False)
        self._loop.add_reader(self._snapshots.fileno(), self._on_connection)

    def add(self, machine: Machine, carry_out: Callable[[effects.Local], None]) -> None:
        """The next service's machine, and who carries out the effects that stay at this node."""
        self._machines.append(machine)
        self._carry_out.append(carry_out)

    def close(self) -> None:
        """Once the loop has stopped."""
        self._peers.close()
        self._snapshots.close()
        os.setpriority(os.PRIO_PROCESS, 0, self._niceness)

    def advance_soon(self, service: int) -> None:
        self._deadlines[service] = 0.0
        self._alarm.set(0.0)

    def advance(self, service: int) -> None:
        machine = self._machines[service]
        todo = machine.advance(self._loop.time())
        if machine.deadline == math.inf:
            if self._deadlines.pop(service, None) is not None:
                self._trim.set(self._loop.time() + TRIM_AFTER)
        else:
            self._deadlines[service] = machine.deadline
        self._alarm.set(min(self._deadlines.values(), default=math.inf))
        if self._favoured != bool(self._deadlines):
            self._favoured = not self._favoured
            with contextlib.suppress(PermissionError):
                os.setpriority(
                    os.PRIO_PROCESS, 0, self._niceness + linux.COPY_NICENESS * self._favoured
                )
        for effect in todo:
            match effect:
                case effects.Send():
                    peer = addresses.host_address(effect.node), addresses.REPLICA_PORT
                    data = sealed(service, encode(effect.message))
                    self._send(_KINDS[type(effect.message).__name__], data, peer)
                case effects.Ask():
                    controller = addresses.CONTROLLER_ADDRESS, addresses.CONTROLLER_PORT
                    question = replace(effect.question, service=service)
                    self._send("controller", encode_question(question), controller)
                case effects.StartCopy():
                    work = self._send_copy(service, effect.node, effect.snapshot)
                    self._copies[service, effect.snapshot.copy] = self._tasks.spawn(work)
                case effects.StopCopy():
                    if task := self._copies.pop((service, effect.copy), None):
                        task.cancel()
                case _:
                    self._carry_out[service](effect)

    def _on_peers(self) -> None:
        now, told = self._loop.time(), set()
        for data, address in self._peers.receive():
            try:
                told.add(self._take(data, address, self._loop.time()))
            except MALFORMED:
                self._ignored["malformed"] += 1
        for bounce in self._peers.bounces():
            node = addresses.node_of(bounce.address)
            told.update(self._deadlines)
            if bounce.refused:
                # ICMP quotes only the start of a long datagram. A heartbeat will bounce whole.
                service, message = unsealed(bounce.data, len(self._machines))
                with contextlib.suppress(*MALFORMED):
                    self._machines[service].on_refused(node, decode_message(message))
            else:
                for machine in self._machines:
                    machine.on_unreachable(node)
        for service in told.union(s for s, due in self._deadlines.items() if due <= now):
            self.advance(service)
        self._alarm.set(min(self._deadlines.values(), default=math.inf))

    def _take(self, data: bytes, address: str, now: float) -> int:
        """Returns the service that the datagram was about."""
        if address == addresses.CONTROLLER_ADDRESS:
            reply = decode_controller_reply(data)
            self._machine(reply.service).on_controller_reply(reply, now)
            return reply.service
        service, message = unsealed(data, len(self._machines))
        self._machines[service].on_message(addresses.node_of(address), decode_message(message), now)
        return service

    def _machine(self, service: int) -> Machine:
        if service >= len(self._machines):
            raise ValidationError("there is no such service")
        return self._machines[service]

    def _on_connection(self) -> None:
        with contextlib.suppress(BlockingIOError, ConnectionError):
            connection, (address, _) = self._snapshots.accept()
            connection.setblocking(False)
            self._tasks.spawn(self._receive_copy(connection, addresses.node_of(address)))

    def _send(self, kind: str, data: bytes, address: tuple[str, int]) -> None:
        if self._peers.send(data, address):
            self._traffic.add(kind, len(data))

    async def _send_copy(self, service: int, node: int, snapshot: Snapshot) -> None:
        def count(size: int) -> None:
            self._traffic.add("state", size, messages=0)

        address = addresses.host_address(node), addresses.REPLICA_PORT
        self._traffic.add("state", 0)
        error = None
        try:
            await send_snapshot(
                address, replace(snapshot, service=service), count, self.limited_links
            )
        except TransferError as failure:
            error = str(failure)
        self._copies.pop((service, snapshot.copy), None)
        self._machines[service].copy_ended(snapshot.copy, error, self._loop.time())
        self.advance(service)

    async def _receive_copy(self, connection: socket.socket, sender: int) -> None:
        def take(snapshot: Snapshot) -> bool:
            taken = self._machine(snapshot.service).on_snapshot(snapshot, self._loop.time())
            self.advance(snapshot.service)
            return taken

        with connection:
            try:
                await receive_snapshot(connection, sender, take)
            except TransferError as failure:
                log.info("no copy from node number %d: %s", sender, failure)
                self._ignored["broken_copy"] += 1
