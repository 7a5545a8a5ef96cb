"""Waiting for a lab's state to come to something, for as long as the daemons make progress."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Sequence

from cdsma.errors import RunError
from testbed.worker.placement import GAP_DUE
from testbed.worker.service_state import ServiceState
from testbed.worker.state import LabState

TAKEOVER, LONGEST_TAKEOVER = 10.0, 30.0
"""Seconds for which a service may have no host: with no progress, and with only others'."""
LATE_GAP = 2.0


class Waiting:
    """Its waits raise ``RunError``, which begins with their ``failure``."""

    def __init__(self, state: LabState) -> None:
        self._state = state
        self._progress = asyncio.Event()
        self._ended = False

    def wake(self) -> None:
        self._progress.set()

    def end(self) -> None:
        self._ended = True
        self.wake()

    async def until(
        self, condition: Callable[[], object], failure: str, about: Sequence[ServiceState] = ()
    ) -> None:
        """The wait is shorter while a host is dead: any, or that of a service it is ``about``."""
        state, dead_since = self._state, math.inf
        while not condition():
            if self._ended:
                raise RunError(f"{failure}: the run has ended.")
            settings, now = state.plan.settings, time.monotonic()
            dead = [each for each in about or state.services if each.placement.host_died]
            dead_since = min(dead_since, now) if dead and len(state.services) > 1 else math.inf
            limit = state.tuning.stall + 10 * settings.pace
            if dead:
                limit = min(TAKEOVER, dead_since + LONGEST_TAKEOVER - now)
            self._progress.clear()
            try:
                await asyncio.wait_for(self._progress.wait(), limit)
            except asyncio.TimeoutError:
                if dead:
                    host = f"{dead[0].stored_name}'s host" if dead[0].stored_name else "the host"
                    raise RunError(f"{failure}: {host} is down and nobody took over.") from None
                if not settings.step:
                    raise RunError(f"{failure}: nothing happened for {limit:.0f} s.") from None

    async def for_move(self, service: ServiceState) -> None:
        placement = service.placement
        failure = f"{service.title} did not move to {placement.wanted}"
        try:
            await self.until(lambda: placement.wanted is None, failure, [service])
            if placement.failure is not None:
                raise RunError(f"{failure}: {placement.failure}")
        finally:
            service.move(None)

    async def for_searches(self, chosen: Sequence[ServiceState]) -> None:
        """Until each has ended the search that it has just been asked for."""
        state, failure = self._state, "The search did not finish"
        before = {each.searches: each.searches.ended for each in chosen}
        await self.until(lambda: all(each.ended > n for each, n in before.items()), failure, chosen)
        if not state.continuous:  # A hand-over that was given up on may have happened after all.
            await self.until(lambda: not any(each.busy for each in chosen), failure, chosen)
        # With scarce slots, one service's move can set another searching again.
        while (patience := state.settling.patience) and state.plan.settings.interval is None:
            await self.until(lambda: not any(each.busy for each in state.services), failure)
            state.review_settling(now := time.monotonic())
            if (rest := state.settling.quiet_since + patience - now) <= 0:
                break
            await asyncio.sleep(rest)
        for service in chosen:
            if (why := service.searches.failure) is not None:
                raise RunError(f"{service.stored_name}: {why}" if service.stored_name else why)

    async def for_hosts(self) -> None:
        """Until every service is at a live host, and for a moment more if a gap is yet to come."""
        state, failure = self._state, "The run has no result"
        places = [each.placement for each in state.services]
        await self.until(
            lambda: not any(at.host in state.truth.down or at.handing_over for at in places),
            failure,
        )
        with contextlib.suppress(asyncio.TimeoutError):
            timed = self.until(lambda: all(at.stage is not GAP_DUE for at in places), failure)
            await asyncio.wait_for(timed, LATE_GAP)
