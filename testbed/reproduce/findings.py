"""What ``cdsma reproduce`` found, as ``--json`` prints it."""

from collections.abc import Iterator
from typing import Any, Literal

import msgspec

from testbed.reproduce.published import Interval
from testbed.study.statistics import Estimate

REPRODUCE_FORMAT = 1

Ties = Literal["order", "random"]


class Span(msgspec.Struct, frozen=True):
    """A count on each of several random graphs."""

    mean: float
    least: float
    most: float
    count: int


Cell = Estimate | Span | float | int | str | None


class Row(msgspec.Struct, omit_defaults=True):
    case: dict[str, Any]
    """What was run."""
    ours: dict[str, Cell]
    paper: dict[str, Cell] = {}
    """The published values under the same keys, where the map is the paper's."""
    traps: dict[int, list[int]] = {}
    """In Figure 5, the trap nodes at each subgraph size."""


class Evidence(msgspec.Struct):
    map: str
    ours: Estimate
    agrees: bool


class Claim(msgspec.Struct):
    """What section 6.3 says in words, as the range that a mean must lie in."""

    says: str
    measure: str
    least: float | None
    most: float | None
    maps: list[Evidence]

    @property
    def against(self) -> list[Evidence]:
        return [each for each in self.maps if not each.agrees]


class MapUsed(msgspec.Struct):
    name: str
    nodes: int
    links: int
    dataset: int | None
    """The paper's dataset that it matches."""


class Findings(msgspec.Struct, kw_only=True):
    format: int = REPRODUCE_FORMAT
    seed: int
    runs: int
    ties: Ties = "order"
    """In the single-path rows."""
    maps: list[MapUsed]
    experiments: dict[str, list[Row]]
    """By name: ``table1`` to ``table5``, ``figure4`` to ``figure6``, ``hubs`` and ``ring``."""
    claims: list[Claim] = []
    compared: int = 0
    """How many published values and claims there were to compare with."""
    disagreements: list[str] = []


def from_paper(interval: Interval) -> Estimate:
    """A published mean. The paper does not say how many runs are behind each."""
    return Estimate(*interval, count=0)


def comparisons(experiments: dict[str, list[Row]]) -> Iterator[tuple[str, Row, str]]:
    """Each experiment's name, row and key at which there is a published value."""
    for name, rows in experiments.items():
        for row in rows:
            for key in row.paper:
                yield name, row, key


def agree(ours: Cell, paper: Cell) -> bool:
    """Means agree if their 95% intervals overlap, and other numbers if they print alike.

    What the paper counted on one random graph agrees if it is within the span of our graphs.
    """
    if isinstance(ours, Span) and isinstance(paper, int | float):
        return ours.least <= paper <= ours.most
    if isinstance(ours, Estimate) and isinstance(paper, Estimate):
        return abs(ours.mean - paper.mean) <= (ours.ci95 or 0) + (paper.ci95 or 0) + 5e-5
    if isinstance(ours, float) and isinstance(paper, float):
        return abs(ours - paper) < 1e-3
    return ours == paper
