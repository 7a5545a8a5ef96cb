"""The worker's side of the lab's socket: a thread for each connection, around one event loop."""

import asyncio
import contextlib
import os
import socket
import threading
import traceback
from collections import defaultdict
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

import msgspec

from cdsma.errors import InputError, RunError
from testbed.channel.calls import (
    Apply,
    Ask,
    Call,
    ClientTotals,
    Inspect,
    PlanData,
    Response,
    Shell,
    Start,
    line,
    peer_is_root,
)
from testbed.network.controller_process import ControllerProcess
from testbed.spec.actions import Action, Move
from testbed.spec.refusals import services_of
from testbed.worker import looking
from testbed.worker.infrastructure import Infrastructure
from testbed.worker.run import LabRun
from testbed.worker.zygote_process import Zygote
from topologies import find_node

FLUSH_TIMEOUT = 1.0
"""At the end, how long followers get to take the last events."""


def serve(
    listener: socket.socket, controller: ControllerProcess, zygote: Zygote, logs: Path
) -> None:
    loop = asyncio.new_event_loop()
    server = _Server(loop, controller, zygote, logs)
    loop.set_exception_handler(server.on_error)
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
        self._run: LabRun | None = None
        self._begun = asyncio.Event()
        self._changing = asyncio.Lock()
        self._moving: defaultdict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._followers: set[threading.Thread] = set()

    def accept(self, listener: socket.socket) -> None:
        while True:
            connection, _ = listener.accept()
            if peer_is_root(connection):
                threading.Thread(target=self._converse, args=[connection], daemon=True).start()
            else:
                connection.close()

    def on_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if self._run is None:
            loop.default_exception_handler(context)
        else:
            self._run.blame(context.get("exception", context["message"]))

    def _converse(self, connection: socket.socket) -> None:
        with connection, connection.makefile("rb") as stream, contextlib.suppress(OSError):
            first, descriptors, _, _ = socket.recv_fds(connection, 1, 3)
            try:
                request = msgspec.json.decode(first + stream.readline(), type=Call)
                if request == Ask("events"):
                    return self._stream(connection)
                reply = Response(self._answer(request, connection, descriptors))
            except (InputError, msgspec.DecodeError) as error:
                reply = Response(error=str(error), bad_input=True)
            except (RunError, OSError) as error:
                reply = Response(error=str(error))
            except Exception as error:
                traceback.print_exc()
                reply = Response(error=f"The lab hit an error: {error!r}. See its lab.log.")
            finally:
                for descriptor in descriptors:
                    os.close(descriptor)
            connection.sendall(line(reply))
        return None

    def _answer(self, request: Call, connection: socket.socket, descriptors: list[int]) -> Any:
        match request:
            case Start():
                return self._await(self._start(request, connection))
            case Shell():
                from testbed.worker.mininet_cli import run_shell

                run = self._await(self._ready_run())
                network, names = run.infrastructure.network, run.state.nodes
                return run_shell(network, names, descriptors, request.folder, self._apply)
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

    async def _current_run(self) -> LabRun:
        await self._begun.wait()
        assert self._run is not None
        return self._run

    async def _ready_run(self) -> LabRun:
        run = await self._current_run()
        await run.wait.until(lambda: run.ready, "The lab did not start")
        return run

    async def _start(self, request: Start, connection: socket.socket) -> None:
        async with self._changing:
            plan, previous = request.plan.plan(), self._run
            built = (
                Infrastructure(plan, *self._parts) if previous is None else previous.infrastructure
            )
            run = self._run = LabRun(built, request, plan)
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

    async def _on_run(self, request: Call) -> Any:
        if request == Ask("start"):
            run = await self._current_run()
            return msgspec.structs.replace(run.request, plan=PlanData.of(run.state.plan))
        run = await self._ready_run()
        match request:
            case Apply():
                # A move takes a while, and a crash in the middle of it must be possible.
                moving = isinstance(request.action, Move)
                service = services_of(request.action, run.state.plan)[0]
                async with self._moving[service] if moving else self._changing:
                    return await run.apply(request.action)
            case Inspect():
                return await looking.inspect(run, find_node(run.state.plan.graph, request.node))
            case ClientTotals(sent, answered, latency_ms):
                run.state.meters.take_outside(sent, answered, latency_ms)
                return None
            case Ask("search"):
                return await run.search(request.service)
            case Ask("trace"):
                return await run.play_trace()
            case Ask("finish"):
                async with self._changing:
                    return await run.finish()
        if not run.ended:
            await run.worlds.publish()
        return looking.status(run, request.service if isinstance(request, Ask) else None)
