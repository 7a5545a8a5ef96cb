"""The worker's side of the lab's socket: a thread for each connection, around one event loop."""

import asyncio
import contextlib
import os
import socket
import threading
import traceback
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

import msgspec

from cdsma.errors import InputError, RunError
from host_daemon import control
from testbed.actions import Action, Move
from testbed.lab import steering
from testbed.lab.controller_process import ControllerProcess
from testbed.lab.requests import (
    Apply,
    Ask,
    Inspect,
    PlanData,
    Reply,
    Request,
    Start,
    Status,
    line,
    peer_is_root,
)
from testbed.lab.run import Run
from testbed.lab.site import Site
from testbed.lab.zygote_process import Zygote
from topologies import find_node

FLUSH_TIMEOUT = 1.0
"""At the end, how long followers get to take the last events."""


def serve(
    listener: socket.socket, controller: ControllerProcess, zygote: Zygote, logs: Path
) -> None:
    loop = asyncio.new_event_loop()
    server = _Server(loop, controller, zygote, logs)
    threading.Thread(target=server.accept, args=[listener], daemon=True).start()
    loop.run_forever()


class _Server:
    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        controller: ControllerProcess,
        zygote: Zygote,
        logs: Path,
    ) -> None:
        self._loop = loop
        self._parts = controller, zygote, logs
        self._run: Run | None = None
        self._begun = asyncio.Event()
        self._changing = asyncio.Lock()
        self._moving = asyncio.Lock()
        self._followers: set[threading.Thread] = set()

    def accept(self, listener: socket.socket) -> None:
        while True:
            connection, _ = listener.accept()
            if peer_is_root(connection):
                threading.Thread(target=self._converse, args=[connection], daemon=True).start()
            else:
                connection.close()

    def _converse(self, connection: socket.socket) -> None:
        with connection, connection.makefile("rb") as stream, contextlib.suppress(OSError):
            first, descriptors, _, _ = socket.recv_fds(connection, 1, 3)
            try:
                request = msgspec.json.decode(first + stream.readline(), type=Request)
                if request == Ask("events"):
                    return self._stream(connection)
                reply = Reply(self._answer(request, connection, descriptors))
            except (InputError, msgspec.DecodeError) as error:
                reply = Reply(error=str(error), bad_input=True)
            except (RunError, OSError) as error:
                reply = Reply(error=str(error))
            except Exception as error:
                traceback.print_exc()
                reply = Reply(error=f"The lab hit an error: {error!r}. See its lab.log.")
            finally:
                for descriptor in descriptors:
                    os.close(descriptor)
            connection.sendall(line(reply))
        return None

    def _answer(self, request: Request, connection: socket.socket, descriptors: list[int]) -> Any:
        match request:
            case Start():
                return self._await(self._start(request, connection))
            case Ask("shell"):
                from testbed.lab.shell import run_shell

                run = self._await(self._ready_run())
                return run_shell(run.site.network, run.history.names, descriptors, self._apply)
            case Ask("close"):
                self._await(self._close())
                for follower in list(self._followers):
                    follower.join(FLUSH_TIMEOUT)
                return None
        return self._await(self._on_run(request))

    def _apply(self, action: Action) -> None:
        self._await(self._on_run(Apply(action)))

    def _await(self, work: Coroutine[None, None, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def _stream(self, connection: socket.socket) -> None:
        journal = self._await(self._current_run()).journal
        self._followers.add(threading.current_thread())
        try:
            for data in journal.follow():
                connection.sendall(data)
        finally:
            self._followers.discard(threading.current_thread())

    async def _current_run(self) -> Run:
        await self._begun.wait()
        assert self._run is not None
        return self._run

    async def _ready_run(self) -> Run:
        run = await self._current_run()
        await run.until(lambda: run.ready, "The lab did not start")
        return run

    async def _start(self, request: Start, connection: socket.socket) -> None:
        async with self._changing:
            plan, previous = request.plan.plan(), self._run
            site = Site(plan, *self._parts) if previous is None else previous.site
            run = self._run = Run(site, request, plan)
            self._begun.set()
            if previous is None:
                # Even a detached lab is of no use if its creator dies before it is ready.
                self._loop.add_reader(connection, os._exit, 1)
            else:
                previous.end("The lab was reset before the run finished.")
                previous.journal.close(run.journal)
            try:
                await run.start(previous)
            except Exception as error:
                run.end(str(error))
                raise
            finally:
                self._loop.remove_reader(connection)

    async def _close(self) -> None:
        if (run := self._run) is not None:
            run.end("The lab was ended before the run finished.")
            run.journal.close()
            await run.fleet.dismiss()

    async def _on_run(self, request: Request) -> Any:
        if request == Ask("start"):
            run = await self._current_run()
            return msgspec.structs.replace(run.request, plan=PlanData.of(run.plan))
        run = await self._ready_run()
        match request:
            case Apply():
                # A move takes a while, and a crash in the middle of it must be possible.
                moving = isinstance(request.action, Move)
                async with self._moving if moving else self._changing:
                    return await steering.apply(run, request.action)
            case Inspect():
                return await _inspect(run, find_node(run.plan.graph, request.node))
            case Ask("search"):
                run.check_live()
                return await run.search()
            case Ask("finish"):
                async with self._changing:
                    return await run.finish()
        return _status(run)


def _status(run: Run) -> Status:
    history = run.history
    return Status(
        name=run.request.name,
        pid=run.request.pid,
        host=history.host,
        standby=history.standby,
        searching=history.searching,
        searches=history.searches,
        moves=len(history.path) - 1,
        sent=history.readings.total("sent"),
        answered=history.readings.total("answered"),
        world=run.world,
        pids={history.names[node]: handle.pid for node, handle in run.fleet.live.items()},
        folder=run.request.folder,
    )


async def _inspect(run: Run, node: str) -> dict[str, Any]:
    number, site, counters = run.number[node], run.site, dict[str, Any]()
    handle = run.fleet.live.get(number)
    if handle and (account := await handle.ask(control.GiveAccount(), control.Account)):
        counters = {
            "sent": account.client.sent,
            "answered": account.client.answered,
            "retries": account.client.retries,
            "own": account.own,
            "forwarded": {run.history.names[hop]: n for hop, n in account.forwarded.items()},
            "delivered": account.delivered,
            "messages": {kind: count for kind, (count, _) in account.traffic.items()},
            "ignored": account.ignored,
        }
    return {
        "counters": counters,
        "routes": await site.do(site.network.routes, number),
        "flows": await site.do(site.network.flows, number),
    }
