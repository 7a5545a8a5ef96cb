"""The sockets and timers around the state machine."""

import asyncio
import contextlib
import logging
import math
import os
import socket
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Protocol

from cdsma import addresses
from host_daemon.service import effects
from host_daemon.service.machine import Machine
from host_daemon.service.messages import (
    CopyId,
    LogEntry,
    Snapshot,
    decode_controller_reply,
    decode_message,
    encode_question,
)
from host_daemon.service.peer_socket import PeerSocket
from host_daemon.service.primary import Primary
from host_daemon.service.store import Store
from host_daemon.service.transfer import TransferError, receive_snapshot, send_snapshot
from traffic_gen.client import KEPT_LATENCIES, Span
from traffic_gen.requests import StoreSummary, decode_request
from traffic_gen.sockets import SOURCE_PORTS, FlowSender, read_datagrams, udp_socket
from traffic_gen.wire import MALFORMED, encode

ATTACH_AGAIN_AFTER = 0.5
COPY_NICENESS = -15
"""A real server has processors of its own. Here the nodes that hold the state run ahead of the
hundreds of clients and the controller, or the wait for those would count as the service's gap."""

_KINDS = {
    "Append": "replication",
    "Ack": "replication",
    "Relay": "relay",
    "Yield": "handover",
    "Notice": "handover",
    "Gone": "failure_detection",
    "Poll": "failure_detection",
    "Present": "failure_detection",
}

log = logging.getLogger(__name__)


class Listener(Protocol):
    """Told, on the loop, what happens to the service at this node. It may call the service."""

    def hosting(self, epoch: int, reason: effects.Reason, search_state: bytes) -> None:
        """This node serves, and every switch points at it."""

    def released(self) -> None:
        """This node no longer serves."""

    def standby_changed(self, node: int | None) -> None:
        """The standby is no longer the one that ``Service.standby`` gave at ``hosting``."""

    def handover_failed(self, target: int, why: str) -> None: ...

    def gap(self, ms: float) -> None:
        """The longest that requests waited with none applied, around the move or takeover."""

    def standby_candidates(self) -> Sequence[int]:
        """Nodes that may host, for when none of the preferred standbys answers."""

    def prepare(self, target: int) -> None:
        """Make the user's own service ready to go there, then call ``Service.prepared``."""

    def progress(self, step: str) -> None:
        """A hand-over has reached one of ``STEPS``."""


class Service:
    """One node's part in the service. It costs nothing while the node has no copy.

    With ``attach`` the service is the user's own: no requests come here, and a new primary awaits
    ``attach(node)`` before the switches are re-pointed. The replies to a node take turns on as many
    ``flows`` as its requests do. If ``timed``, it keeps what ``take_waits`` gives.
    """

    def __init__(
        self,
        node: int,
        listener: Listener,
        *,
        standby: bool,
        flows: int | None = None,
        timed: bool = False,
        attach: Callable[[int], Awaitable[None]] | None = None,
    ) -> None:
        self.limited_links = True
        self._node = node
        self._listener = listener
        self._attach = attach
        self._timed = timed
        self._flows = flows or len(SOURCE_PORTS)
        self._replied: Counter[int] = Counter()
        self._context = effects.Context(
            node, standby, listener.standby_candidates, Store.restore, attaches=attach is not None
        )
        self._machine = Machine(self._context)
        self._has_copy = False
        self._niceness = os.getpriority(os.PRIO_PROCESS, 0)
        self._counts: Counter[str] = Counter()
        self._bytes: Counter[str] = Counter()
        self._waits: deque[Span] = deque(maxlen=KEPT_LATENCIES)
        self._timer: asyncio.TimerHandle | None = None
        self._wake_at = math.inf
        self._tasks: set[asyncio.Task[None]] = set()
        self._copies: dict[CopyId, asyncio.Task[None]] = {}

    def start(self) -> None:
        """Open the sockets, on the running loop."""
        self._loop = asyncio.get_running_loop()
        self._peers = PeerSocket(addresses.REPLICA_PORT)
        self._loop.add_reader(self._peers.fileno(), self._on_peers)
        if self._attach is None:
            self._clients = udp_socket(addresses.SERVICE_PORT)
            self._replies = FlowSender(self._node, addresses.REPLY_PORT)
            self._loop.add_reader(self._clients.fileno(), self._on_clients)
        self._snapshots = socket.create_server(("", addresses.REPLICA_PORT))
        self._snapshots.setblocking(False)
        self._loop.add_reader(self._snapshots.fileno(), self._on_connection)

    def close(self) -> None:
        """Once the loop has stopped."""
        self._peers.close()
        self._snapshots.close()
        if self._attach is None:
            self._clients.close()
            self._replies.close()
        os.setpriority(os.PRIO_PROCESS, 0, self._niceness)

    def create(self, first_epoch: int, state_bytes: int, standbys: Sequence[int]) -> None:
        """Become the first primary. ``first_epoch`` must exceed all that the Ryu app granted."""
        store = Store.create(state_bytes if self._attach is None else 0)
        self._machine.create(first_epoch, store, standbys)
        self._wake(0.0)

    def hand_over(self, target: int, standbys: Sequence[int], search_state: bytes) -> None:
        """Move the service. The listener hears ``released`` or ``handover_failed``.

        The target is given ``search_state``, and takes the first of ``standbys`` that answers.
        """
        self._machine.hand_over(target, standbys, search_state)
        self._wake(0.0)

    def prepared(self, target: int, error: str | None) -> None:
        self._machine.prepared(target, error)
        self._advance()

    def prefer_standbys(self, nodes: Sequence[int]) -> None:
        self._machine.prefer_standbys(nodes)
        self._wake(0.0)

    @property
    def is_primary(self) -> bool:
        return isinstance(self._machine.role, Primary)

    @property
    def epoch(self) -> int:
        """The epoch in which this node became the primary, or 0 if it is not."""
        role = self._machine.role
        return role.arrival.epoch if isinstance(role, Primary) else 0

    @property
    def standby(self) -> int | None:
        role = self._machine.role
        return role.standby if isinstance(role, Primary) else None

    def summary(self) -> StoreSummary:
        """This node's copy of the store, which is empty if it has none."""
        role = self._machine.role
        store = Store.create(0) if role is None else role.replica.store
        assert isinstance(store, Store)
        return store.summary()

    def traffic(self) -> dict[str, tuple[int, int]]:
        """Messages and payload bytes that this node has sent, by kind, but for replies."""
        return {kind: (count, self._bytes[kind]) for kind, count in self._counts.items()}

    def take_waits(self) -> list[Span]:
        """How long the requests that were answered since last asked waited for the standby."""
        waits = list(self._waits)
        self._waits.clear()
        return waits

    def ignored(self) -> dict[str, int]:
        return dict(self._context.ignored)

    def _on_clients(self) -> None:
        now = self._loop.time()
        for data, address in read_datagrams(self._clients):
            try:
                request = decode_request(data)
            except MALFORMED:
                request = None
            if request is not None and address == addresses.client_alias(request.node):
                self._machine.on_request(LogEntry(request.node, request.sent_at, data), now)
            else:
                self._context.ignored["malformed"] += 1
        self._advance()

    def _on_peers(self) -> None:
        for data, address in self._peers.receive():
            try:
                if address == addresses.CONTROLLER_ADDRESS:
                    self._machine.on_controller_reply(
                        decode_controller_reply(data), self._loop.time()
                    )
                else:
                    sender = addresses.node_of(address)
                    self._machine.on_message(sender, decode_message(data), self._loop.time())
            except MALFORMED:
                self._context.ignored["malformed"] += 1
        for bounce in self._peers.bounces():
            node = addresses.node_of(bounce.address)
            if bounce.refused:
                # ICMP quotes only the start of a long datagram. A heartbeat will bounce whole.
                with contextlib.suppress(*MALFORMED):
                    self._machine.on_refused(node, decode_message(bounce.data))
            else:
                self._machine.on_unreachable(node)
        self._advance()

    def _on_connection(self) -> None:
        with contextlib.suppress(BlockingIOError, ConnectionError):
            connection, (address, _) = self._snapshots.accept()
            connection.setblocking(False)
            self._spawn(self._receive_copy(connection, addresses.node_of(address)))

    def _on_timer(self) -> None:
        self._timer, self._wake_at = None, math.inf
        # What has arrived counts before any timeout does.
        self._on_peers()

    def _wake(self, at: float) -> None:
        """Setting a timer costs more than a request does, so an early one is left to run out."""
        if at < self._wake_at:
            if self._timer is not None:
                self._timer.cancel()
            self._timer, self._wake_at = self._loop.call_at(at, self._on_timer), at

    def _advance(self) -> None:
        todo = self._machine.advance(self._loop.time())
        self._wake(self._machine.deadline)
        if self._has_copy != (self._machine.role is not None):
            self._has_copy = not self._has_copy
            with contextlib.suppress(PermissionError):
                niceness = self._niceness + (COPY_NICENESS if self._has_copy else 0)
                os.setpriority(os.PRIO_PROCESS, 0, niceness)
        for effect in todo:
            self._carry_out(effect)

    def _carry_out(self, effect: effects.Effect) -> None:
        match effect:
            case effects.Answer():
                if self._timed:
                    self._waits.append((self._loop.time() - effect.waited, effect.waited))
                if self._attach is None:
                    self._replied[effect.node] += 1
                    flow = self._replied[effect.node] % self._flows
                    self._replies.send(effect.reply, addresses.client_alias(effect.node), flow)
            case effects.Send():
                peer = addresses.host_address(effect.node), addresses.REPLICA_PORT
                self._send(_KINDS[type(effect.message).__name__], encode(effect.message), peer)
            case effects.Ask():
                controller = addresses.CONTROLLER_ADDRESS, addresses.CONTROLLER_PORT
                self._send("controller", encode_question(effect.question), controller)
            case effects.StartCopy():
                task = self._spawn(self._send_copy(effect.node, effect.snapshot))
                copy = effect.snapshot.copy
                self._copies[copy] = task
                task.add_done_callback(lambda _: self._copies.pop(copy))
            case effects.StopCopy():
                if effect.copy in self._copies:
                    self._copies[effect.copy].cancel()
            case effects.Prepare():
                self._listener.prepare(effect.target)
            case effects.Attach():
                self._spawn(self._attach_here(effect.epoch))
            case effects.Hosting():
                self._listener.hosting(effect.epoch, effect.reason, effect.search_state)
            case effects.Released():
                self._listener.released()
            case effects.StandbyChanged():
                self._listener.standby_changed(effect.node)
            case effects.HandoverFailed():
                self._listener.handover_failed(effect.target, effect.why)
            case effects.Gap():
                self._listener.gap(1000 * effect.seconds)
            case effects.Progress():
                self._listener.progress(effect.step)

    def _send(self, kind: str, data: bytes, address: tuple[str, int]) -> None:
        if self._peers.send(data, address):
            self._counts[kind] += 1
            self._bytes[kind] += len(data)

    def _spawn(self, work: Coroutine[None, None, None]) -> "asyncio.Task[None]":
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _send_copy(self, node: int, snapshot: Snapshot) -> None:
        address = addresses.host_address(node), addresses.REPLICA_PORT
        self._counts["state"] += 1
        error = None
        try:
            await send_snapshot(
                address, snapshot, lambda size: self._bytes.update(state=size), self.limited_links
            )
        except TransferError as failure:
            error = str(failure)
        self._machine.copy_ended(snapshot.copy, error, self._loop.time())
        self._advance()

    async def _receive_copy(self, connection: socket.socket, sender: int) -> None:
        def take(snapshot: Snapshot) -> bool:
            taken = self._machine.on_snapshot(snapshot, self._loop.time())
            self._advance()
            return taken

        with connection:
            try:
                await receive_snapshot(connection, sender, take)
            except TransferError as failure:
                log.info("no copy from node number %d: %s", sender, failure)
                self._context.ignored["broken_copy"] += 1

    async def _attach_here(self, epoch: int) -> None:
        assert self._attach is not None
        while self.epoch == epoch:
            try:
                await self._attach(self._node)
            except Exception:
                log.exception("could not attach the service; trying again")
                await asyncio.sleep(ATTACH_AGAIN_AFTER)
            else:
                self._machine.attached(epoch)
                self._advance()
                return
