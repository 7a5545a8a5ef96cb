"""Each service's true costs, worked out beside the event loop whenever the truth has changed."""

import asyncio
import copy
from collections.abc import Callable

from testbed.record.building import best_places, in_step
from testbed.record.events import World
from testbed.worker.state import LabState


class Worlds:
    """``write`` is given each ``World`` that differs from the same service's last."""

    def __init__(self, state: LabState, write: Callable[[World], None]) -> None:
        self.latest: list[World] = []
        """One for each service."""
        self.optimal_cost: float | None = None
        """Of the best assignment."""
        self._state, self._write = state, write
        self._publishing = asyncio.Lock()
        self._published = self._promised = -1

    @property
    def stale(self) -> bool:
        """The truth has changed, and nobody is about to publish that."""
        return self._state.revision > self._promised

    def promise(self) -> None:
        self._promised = self._state.revision

    async def publish(self) -> None:
        """Bring ``latest`` up to date. Changes that came together are one event."""
        state = self._state

        def work_out() -> tuple[list[World], float | None]:
            worlds = [truth.world(host) for truth, host in truths]
            return worlds, best_places(plan, worlds)[1]

        async with self._publishing:
            if (revision := state.revision) == self._published:
                return
            self.promise()
            plan, step = state.plan, state.trace_step
            truths = [(each.truth, each.host) for each in state.services]
            worlds, self.optimal_cost = await asyncio.to_thread(work_out)
            for service, world, each in zip(state.services, worlds, plan.services, strict=True):
                in_step(world, plan, service.number, step)
                if name := service.stored_name:
                    world.service, world.share = name, each.share
                if not self.latest or world != self.latest[service.number]:
                    self._write(copy.copy(world))  # which gets its time when it is written
            self.latest, self._published = worlds, revision
