"""A trace: each node's demand, step by step, whether it came from a file or from a model."""

import math
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cdsma.errors import InputError

MAX_STEPS = 1_000_000
MAX_BYTES = 4 * 2**30
"""Of a trace's demand, or of its users' places."""
ABSENT = -1
"""In place of a node, for a user who is not on the map in that step."""
_IN_MEMORY = 16 * 2**20


@dataclass(frozen=True, eq=False)
class Users:
    names: tuple[str, ...]
    services: tuple[int, ...]
    """The number of each user's service."""
    at: NDArray[np.int32]
    """``[step, user]``: the place of the user's node in node order, or ``ABSENT``."""


@dataclass(frozen=True, eq=False)
class Trace:
    nodes: tuple[str, ...]
    """The map's ids, in node order."""
    times: Sequence[str]
    """What to call each step, such as ``2005-05-04 15:30`` or ``17``."""
    demand: NDArray[np.float64]
    """``[step, service, node]``, in the source's own unit. A row may be all zeros."""
    services: tuple[str, ...] = ()
    """Their names. If there are none, ``demand`` has one row a step, which is for any service."""
    users: Users | None = None
    notes: tuple[str, ...] = ()
    """What was assumed or left out, for the user to see."""

    @classmethod
    def of_users(
        cls,
        nodes: Sequence[str],
        times: Sequence[str],
        users: Users,
        services: Sequence[str] = (),
    ) -> "Trace":
        """Each user who is present adds 1 to the demand at its node."""
        demand = zeros((len(times), len(services) or 1, len(nodes)))
        service = np.array(users.services, dtype=int)
        for step, at in enumerate(users.at):
            present = at != ABSENT
            np.add.at(demand[step], (service[present], at[present]), 1)
        return cls(tuple(nodes), times, demand, tuple(services), users)

    def __len__(self) -> int:
        return len(self.times)

    def shares(self, step: int, service: int = 0) -> NDArray[np.float64]:
        """The step's demand in node order, scaled to 1. All zeros if it has none."""
        row = np.array(self.demand[step, service if self.services else 0])
        return row / total if (total := row.sum()) else row

    def users_at(self, step: int, service: int = 0) -> dict[str, str]:
        """The node of each of the service's users who is present. Empty if there are no users."""
        if not self.users:
            return {}
        everyone = zip(self.users.names, self.users.services, self.users.at[step], strict=True)
        return {
            name: self.nodes[place]
            for name, own, place in everyone
            if place != ABSENT and (own == service or not self.services)
        }

    def first(self, steps: int) -> "Trace":
        """The trace's start, or all of it if it is shorter."""
        users = self.users and replace(self.users, at=self.users.at[:steps])
        return replace(self, times=self.times[:steps], demand=self.demand[:steps], users=users)


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """An array that, if it is large, lies in a nameless file and not in memory."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= _IN_MEMORY:
        return np.zeros(shape, dtype)
    needs = f"The trace needs {size / 2**20:,.0f} MiB"
    if size > MAX_BYTES:
        raise InputError(f"{needs}, over the limit of {MAX_BYTES >> 30} GiB. Use a part of it.")
    try:
        with tempfile.TemporaryFile() as file:
            os.posix_fallocate(file.fileno(), 0, size)  # or a full disk would be a crash, later
            return np.asarray(np.memmap(file, dtype, "r+", shape=shape))
    except OSError as fault:
        raise InputError(
            f"{needs} in {tempfile.gettempdir()}: {fault.strerror}. Set TMPDIR to another folder."
        ) from None
