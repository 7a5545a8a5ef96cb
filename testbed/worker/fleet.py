"""A run's daemons, as the worker's event loop sees them."""

import asyncio
import contextlib
import os
import signal
import socket
import time
from collections import defaultdict, deque
from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import TypeVar

from cdsma.errors import RunError
from host_daemon import control, linux
from testbed.network.programs import last_words
from testbed.worker.inbox import Inbox
from testbed.worker.zygote_process import Zygote

_A = TypeVar("_A", bound=control.Answer)

DISMISS_TIMEOUT = 10.0


class DaemonHandle(asyncio.Protocol):
    def __init__(self, node: int, pid: int, fleet: "Fleet") -> None:
        self.node = node
        self.pid = pid
        self._fleet = fleet
        self._notices = control.Unframer(control.NOTICES)
        self._asked: defaultdict[type, deque[asyncio.Future[control.Answer | None]]]
        self._asked = defaultdict(deque)
        self._transport: asyncio.WriteTransport | None = None
        self._loop = asyncio.get_running_loop()
        self.started = self._expect(control.Done)
        self.exited = asyncio.Event()
        try:
            self._process = linux.pidfd_open(pid)
        except ProcessLookupError:
            self.exited.set()
        else:
            self._loop.add_reader(self._process, self._on_exit)

    def rejoin(self, fleet: "Fleet", config: control.DaemonConfig) -> None:
        """Begin another run, after ``Stop``."""
        self._fleet, self.started = fleet, self._expect(control.Done)
        self.send(config)

    def send(self, command: control.Command | control.DaemonConfig) -> None:
        if self._transport is not None:
            self._transport.write(control.frame(command))

    async def ask(self, command: control.Command, answer: type[_A]) -> _A | None:
        """Send a command and wait for its answer.

        That is ``None`` if the daemon has died, or still owes one that was given up on.
        """
        if self._transport is None or any(each.cancelled() for each in self._asked[answer]):
            return None
        self.send(command)
        reply = await self._expect(answer)
        return reply if isinstance(reply, answer) else None

    def hang_up(self) -> None:
        if self._transport is not None:
            self._transport.abort()

    def kill(self) -> None:
        if not self.exited.is_set():
            with contextlib.suppress(ProcessLookupError):
                linux.pidfd_send_signal(self._process, signal.SIGKILL)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.WriteTransport)
        self._transport = transport

    def data_received(self, data: bytes) -> None:
        for said_at, notice in self._notices.feed(data):
            self._fleet.inbox.put(said_at, partial(self._hear, notice))

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._fleet.inbox.put(time.monotonic(), self._on_silence)

    def _hear(self, notice: control.Notice) -> None:
        if not isinstance(notice, control.Answer):
            self._fleet.on_notice(self.node, notice)
        elif not (waiter := self._asked[type(notice)].popleft()).done():
            waiter.set_result(notice)

    def _on_silence(self) -> None:
        for waiters in self._asked.values():
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(None)
        if self._fleet.live.get(self.node) is self:
            del self._fleet.live[self.node]
            self._fleet.on_death(self.node)

    def _expect(self, answer: type) -> "asyncio.Future[control.Answer | None]":
        waiter = self._loop.create_future()
        self._asked[answer].append(waiter)
        return waiter

    def _on_exit(self) -> None:
        self._loop.remove_reader(self._process)
        os.close(self._process)
        self.exited.set()


class Fleet:
    """``on_death`` is called only for daemons that nobody here killed or dismissed."""

    def __init__(
        self,
        zygote: Zygote,
        on_notice: Callable[[int, control.Notice], None],
        on_death: Callable[[int], None],
    ) -> None:
        self._zygote = zygote
        self.on_notice = on_notice
        self.on_death = on_death
        self.inbox = Inbox()
        self.live: dict[int, DaemonHandle] = {}
        self._idle: dict[int, DaemonHandle] = {}

    async def start(self, configs: Sequence[control.DaemonConfig]) -> None:
        """Start daemons, and wait until their meters count and their sockets listen."""

        def fork_all() -> list[tuple[int, int, socket.socket]]:
            return [(config.search.node, *self._zygote.fork(config)) for config in new]

        async def adopt(node: int, pid: int, connection: socket.socket) -> None:
            handle = self.live[node] = DaemonHandle(node, pid, self)
            await asyncio.get_running_loop().create_unix_connection(lambda: handle, sock=connection)
            await started(handle)

        async def started(handle: DaemonHandle) -> None:
            if await handle.started is None:
                raise RunError(f"A daemon did not start: {last_words(self._zygote.log)}")

        new, reused = [], []
        for config in configs:
            if (handle := self._idle.pop(config.search.node, None)) and not handle.exited.is_set():
                self.live[handle.node] = handle
                handle.rejoin(self, config)
                reused.append(handle)
            else:
                new.append(config)
        try:
            forked = await asyncio.to_thread(fork_all)
        except RunError:
            for config in new:
                self.on_death(config.search.node)
            raise
        await asyncio.gather(*(adopt(*each) for each in forked), *map(started, reused))

    def send(self, node: int, command: control.Command) -> None:
        if node in self.live:
            self.live[node].send(command)

    async def ask_all(
        self,
        command: control.Command,
        answer: type[_A],
        timeout: float,
        nodes: Container[int] | None = None,
    ) -> dict[int, _A]:
        """The answers that come in time, from the daemons that still live: all, or ``nodes``."""
        asked = {
            handle: asyncio.create_task(handle.ask(command, answer))
            for node, handle in self.live.items()
            if nodes is None or node in nodes
        }
        try:
            if asked:
                await asyncio.wait(asked.values(), timeout=timeout)
            return {
                handle.node: got
                for handle, task in asked.items()
                if task.done() and self.live.get(handle.node) is handle and (got := task.result())
            }
        finally:
            for task in asked.values():
                task.cancel()

    async def kill(self, node: int) -> None:
        if handle := self.live.pop(node, None):
            handle.kill()
            await handle.exited.wait()

    async def dismiss(self, successor: "Fleet | None" = None) -> None:
        """End all daemons, and wait until their ports are free.

        Those that stop when told are left to ``successor`` instead, which saves forking them.
        """
        handles = list(self.live.values())
        self.live.clear()
        if successor is not None and handles:
            asked = {h: asyncio.create_task(h.ask(control.Stop(), control.Done)) for h in handles}
            await asyncio.wait(asked.values(), timeout=DISMISS_TIMEOUT)
            successor._idle = {h.node: h for h, t in asked.items() if t.done() and t.result()}
            handles = [handle for handle in handles if handle.node not in successor._idle]
        for handle in handles:
            handle.hang_up()
        ended = asyncio.gather(*(handle.exited.wait() for handle in handles))
        await asyncio.wait([ended], timeout=DISMISS_TIMEOUT)
        for handle in handles:
            handle.kill()
        await ended
