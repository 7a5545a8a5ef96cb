"""What the daemons say, in the order in which they said it.

Each has a socket of its own. After a stall, the worker could otherwise hear a new host before the
last words of the old one, and drop those as a former host's.
"""

import asyncio
import heapq
import itertools
import time
from collections.abc import Callable


class Inbox:
    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, Callable[[], None]]] = []
        self._arrivals = itertools.count()

    def put(self, said_at: float, hear: Callable[[], None]) -> None:
        """Call ``hear`` once the loop has read every socket again, and all that came before."""
        heapq.heappush(self._waiting, (said_at, next(self._arrivals), hear))
        loop = asyncio.get_running_loop()
        loop.call_soon(loop.call_soon, self._hear_one, time.monotonic())

    def _hear_one(self, until: float) -> None:
        if self._waiting and self._waiting[0][0] <= until:
            # An error in one is reported by the loop, and holds up no other.
            asyncio.get_running_loop().call_soon(self._hear_one, until)
            heapq.heappop(self._waiting)[-1]()
