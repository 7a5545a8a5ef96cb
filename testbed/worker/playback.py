"""Plays a run's trace to its clients, one step after another, by the clock."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from cdsma.errors import InputError, RunError
from testbed.worker.state import LabState


class Playback:
    """``publish`` acts on what the state has put out, and records the new truth."""

    def __init__(
        self,
        state: LabState,
        publish: Callable[[], Awaitable[None]],
        blame: Callable[[BaseException], None],
    ) -> None:
        self._state = state
        self._publish = publish
        self._blame = blame
        self._task: asyncio.Task[None] | None = None
        self._complete = False

    def begin(self) -> bool:
        """Returns whether it began now. It plays once, and not at all if there is no trace."""
        if self._task is not None or (timeline := self._state.plan.timeline) is None:
            return False
        self._state.start_clock(time.monotonic())
        self._state.set_step(0)
        self._task = asyncio.create_task(self._play(len(timeline)))
        return True

    async def ended(self) -> None:
        if self._task is None:
            raise InputError("This lab has no trace to play. Start one with --trace.")
        await asyncio.wait([self._task])
        if not self._complete:
            raise RunError("The run ended before its trace did.")

    def cancel(self) -> None:
        if self._task is not None:
            self._task.cancel()

    async def stop(self) -> None:
        """End it where it is."""
        self.cancel()
        if (step := self._state.trace_step) is not None and self._state.plan.timeline is not None:
            if not self._complete and step + 1 < (steps := len(self._state.plan.timeline)):
                self._state.warn(f"The run ended in step {step + 1} of its trace's {steps}.")
            self._state.set_step(None)
            await self._publish()

    async def _play(self, steps: int) -> None:
        state, clock = self._state, self._state.clock
        assert clock is not None
        try:
            for step in range(1, steps + 1):
                await self._publish()
                if time.monotonic() > clock.at(step - 0.5):
                    state.flag("The lab fell half a step behind its trace. Raise --step-length.")
                await asyncio.sleep(clock.at(step) - time.monotonic())
                state.set_step(step if step < steps else None)
            await self._publish()
            self._complete = True
        except Exception as error:
            self._blame(error)
