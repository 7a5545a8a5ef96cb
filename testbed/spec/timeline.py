"""A run's trace: where it comes from, and how each step's requests are shared out."""

import itertools
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np

from cdsma.addresses import MAX_SERVICES
from cdsma.errors import InputError
from cdsma.routing import Floats
from testbed.spec.services import ServiceDemand, default_name, popularity_of
from testbed.spec.settings import Settings
from topologies.source import shown
from traffic_gen.moving import is_moving_model, moving_demand
from traffic_gen.traces.trace import Trace


def load_trace(settings: Settings, graph: nx.Graph, warn: Callable[[str], None]) -> Trace | None:
    """The trace that the settings name, cut to their steps. Raises ``InputError``."""
    if (spec := settings.trace) is None:
        return None
    if is_moving_model(spec):
        count = settings.services or 1
        names = [default_name(service) for service in range(count)] if count > 1 else []
        trace = moving_demand(spec, graph, settings.seed, settings.steps, names)
        for note in trace.notes:
            warn(note)
        return trace
    if not os.path.exists(os.path.expanduser(spec)):
        raise InputError(
            f"There is no trace {shown(spec)}. Use walk:U, as in walk:3, or sun, or the path of a "
            "file or folder."
        )
    from traffic_gen.traces.files import read_trace  # Most runs need none of the readers.

    trace = read_trace(spec, graph, steps=settings.steps, warn=warn)
    if (settings.steps or 0) > len(trace):
        warn(f"--steps is {settings.steps:,}, and the trace ends after {len(trace):,}")
    return trace


@dataclass(frozen=True, eq=False)
class Timeline:
    """A trace, as a run's services have it."""

    trace: Trace
    names: tuple[str, ...]
    popularity: tuple[float, ...]
    own_shares: bool
    """The trace says how the services share each step's requests, and ``popularity`` does not."""

    @classmethod
    def of(cls, trace: Trace, settings: Settings) -> "Timeline":
        """Raises ``InputError`` if the trace does not fit the settings."""
        names = trace.services or tuple(map(default_name, range(settings.services or 1)))
        named = f"The trace names {len(names):,} service{'s' * (len(names) > 1)}"
        if len(names) > MAX_SERVICES:
            raise InputError(f"{named}, and a run takes at most {MAX_SERVICES}. Keep the largest.")
        if settings.services not in (None, len(names)):
            raise InputError(f"{named}, not {settings.services}. Leave out --services.")
        popularity = tuple(popularity_of(settings.popularity, len(names)))
        return cls(trace, names, popularity, bool(trace.services) and len(set(popularity)) == 1)

    def __len__(self) -> int:
        return len(self.trace)

    def demand(self, step: int) -> Floats:
        """``[service, node]``, as shares of all the step's requests. All 0 if there are none."""
        rows = self.trace.demand[step]
        if len(self.names) > 1 and not self.own_shares:
            totals = rows.sum(axis=1, keepdims=True)
            rows = rows / np.where(totals, totals, 1) * np.array(self.popularity)[:, np.newaxis]
        scaled: Floats = rows / (rows.sum() or 1)
        return scaled

    def at(self, step: int) -> list[ServiceDemand]:
        """A service with no requests in the step has a share of 0, and so has each of its nodes."""
        found = []
        for name, row in zip(self.names, self.demand(step), strict=True):
            share = float(row.sum())
            own = dict(zip(self.trace.nodes, (row / (share or 1)).tolist(), strict=True))
            found.append(
                ServiceDemand(name, share if len(self.names) > 1 else float(share > 0), own)
            )
        return found

    def opening(self) -> list[ServiceDemand]:
        """Each service's first demand, which holds until the trace plays."""
        return self._first_of(lambda: range(len(self)))

    def closing(self, last: int | None = None) -> list[ServiceDemand]:
        """Each service's latest demand, which holds once the trace has ended after that step."""
        end = len(self) if last is None else last + 1
        return self._first_of(lambda: itertools.chain(reversed(range(end)), range(end, len(self))))

    @cached_property
    def most_origins(self) -> int:
        """The most nodes from which one service has requests in one step."""
        return max(int(np.count_nonzero(rows, axis=1).max()) for rows in self.trace.demand)

    def _first_of(self, steps: Callable[[], Iterable[int]]) -> list[ServiceDemand]:
        found = []
        for service, share in enumerate(self.popularity):
            row = service if self.trace.services else 0
            step = next((step for step in steps() if self.trace.demand[step, row].any()), None)
            if step is None:
                whose = f" for {shown(self.names[service])}" if self.trace.services else ""
                length = "its one step" if len(self) == 1 else f"any of its {len(self):,} steps"
                raise InputError(
                    f"The trace has no demand{whose} in {length}. Give more --steps, or "
                    "another trace."
                )
            found.append(replace(self.at(step)[service], share=share))
        return found
