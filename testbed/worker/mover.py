"""Moves the user's server in a thread of its own, in step with the daemons' hand-over.

The old host asks for a move before it proposes it to the controller. The workload gets as far as it
can without letting go, and waits. If the target then says that it is the host, the move is
completed, and otherwise it is undone. A takeover comes unannounced, and has its grant already.
"""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from cdsma.errors import RunError
from host_daemon import control
from testbed.record.results import ProcessMove
from testbed.worker.state import LabState

GRANT_TIMEOUT = 10.0
"""Longer than the daemons take to give a hand-over up."""
_SIGN_OF_LIFE = 1.0


class _Move:
    """The workload's ``Handover``."""

    def __init__(self, mover: "Mover", source: int | None, target: int) -> None:
        self.source, self.target = source, target
        self.granted = source is None
        self.given_up: str | None = None
        self.decided = threading.Event()
        self._mover = mover
        self._call: Callable[..., object] = asyncio.get_running_loop().call_soon_threadsafe

    def give_up(self, why: str) -> None:
        self.given_up = self.given_up or why
        self.decided.set()

    def reached(self, step: str) -> None:
        self._call(self._mover.on_step, self.target, control.Progress(step, time.monotonic()))

    def check(self) -> None:
        if self.given_up is not None:
            raise RunError(self.given_up)

    def await_grant(self) -> None:
        self.check()
        if not self.granted:
            self._call(self._mover.tell, self.source, control.Prepared(self.target, None))
            if not self.decided.wait(GRANT_TIMEOUT):
                raise RunError("the daemons did not finish the hand-over")
            self.check()

    def record(self, move: ProcessMove) -> None:
        self._call(self._mover.on_process_move, move)


class Mover:
    """``flush`` acts on what the state has put out, and ``tell`` sends a daemon a command."""

    def __init__(
        self,
        state: LabState,
        thread: ThreadPoolExecutor,
        flush: Callable[[], None],
        tell: Callable[[int, control.Command], None],
    ) -> None:
        self._state, self._thread, self._flush = state, thread, flush
        self.tell = tell
        self._move: _Move | None = None

    async def prepare(self, source: int, target: int) -> None:
        await self._run(_Move(self, source, target))

    async def move(self, target: int) -> None:
        move = self._move
        if move and move.target == target and not move.granted and move.given_up is None:
            move.granted = True
            move.decided.set()
        else:
            await self._run(_Move(self, None, target))

    def give_up(self, node: int, why: str) -> None:
        # Once the target is the host, the old host's daemon has no part in the move.
        if (move := self._move) and (
            node == move.target or (node == move.source and not move.granted)
        ):
            move.give_up(why)

    def on_step(self, node: int, step: control.Progress) -> None:
        self._state.on_notice(node, step, time.monotonic())
        self._flush()

    def on_process_move(self, move: ProcessMove) -> None:
        self._state.services[0].on_process_move(move)
        self._flush()

    async def _run(self, move: _Move) -> None:
        if self._move is not None:
            self._move.give_up("the hand-over was overtaken by another, or by a takeover")
        self._move = move
        work = asyncio.wrap_future(
            self._thread.submit(self._state.workload.move, move.target, move)
        )
        try:
            # On slow links it takes minutes, and has timeouts of its own.
            while not (await asyncio.wait([work], timeout=_SIGN_OF_LIFE))[0]:
                self._flush()
        finally:
            move.give_up("the run has ended")
            if self._move is move:
                self._move = None
        failure = work.exception()
        expected = isinstance(failure, RunError | OSError | None)
        error = None if failure is None else str(failure) if expected else repr(failure)
        if move.granted:
            if error is not None:
                self._state.flag(f"The service could not follow its new host: {error}")
                self._flush()
            self.tell(move.target, control.Attached(error))
        elif move.source is not None:
            self.tell(move.source, control.Prepared(move.target, error))
        if not expected:
            work.result()  # for the log and the flags, now that the daemon has its answer
