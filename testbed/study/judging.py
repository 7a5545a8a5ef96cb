"""What the pairs' differences in a study's subject allow it to claim."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from testbed.study import bounds
from testbed.study.bounds import Sample
from testbed.study.limits import Range
from testbed.study.statistics import LEVEL, holm

Conclusion = Literal["differ", "equivalent", "too_few_pairs", "no_verdict"]
Doubt = Literal["provisional", "units", "unbounded", "unequal", "left out"]
"""Why there is no verdict."""


@dataclass(frozen=True)
class Evidence:
    """One case. Differences are the second arm minus the first."""

    changes: Sample
    """In the valid pairs."""
    limits: Range
    margin: float
    flagged: Sample = ()
    """The differences in the pairs that have a flag."""
    failed: int = 0
    """Pairs whose difference is unknown."""
    alone: tuple[int, int] = (0, 0)
    """For each arm, the pairs in which only its run was flagged or failed."""

    def with_all_pairs(self) -> "Evidence":
        return Evidence(
            np.append(self.changes, self.flagged), self.limits, self.margin, failed=self.failed
        )

    def p_values(self, unknown: int = 0) -> tuple[float | None, float | None]:
        """Of "no difference", and of "the margin or more".

        ``unknown`` more pairs count as the worst possible for each claim.
        """
        if len(self.changes) < 2:
            return None, None
        low, high = self.limits
        highest, lowest = (np.append(self.changes, [end] * unknown) for end in (high, low))
        sides = bounds.p_below(highest, high, 0), bounds.p_above(lowest, low, 0)
        within = (
            bounds.p_below(highest, high, self.margin),
            bounds.p_above(lowest, low, -self.margin),
        )
        return min(1.0, 2 * min(sides)), max(within)

    @property
    def is_lopsided(self) -> bool:
        """Whether one arm lost its runs more often than chance explains: McNemar's exact test."""
        return bool(2 * scipy.special.bdtr(min(self.alone), sum(self.alone), 0.5) < LEVEL)


@dataclass
class Judgement:
    p_value: float | None = None
    adjusted_p_value: float | None = None
    equivalence_p_value: float | None = None
    adjusted_equivalence_p_value: float | None = None
    direction: int = 0
    """−1 or 1 if the second arm was shown to be lower or higher."""
    equivalent: bool = False
    doubt: Doubt | None = None

    @property
    def conclusion(self) -> Conclusion:
        if self.doubt:
            return "no_verdict"
        return "differ" if self.direction else "equivalent" if self.equivalent else "too_few_pairs"

    def withhold(self, doubt: Doubt) -> None:
        self.direction, self.equivalent, self.doubt = 0, False, doubt


def judge(family: Sequence[Evidence]) -> list[Judgement]:
    """All of a family's findings of one kind share the error rate.

    Flags and failures come more often in long searches, so the pairs that remain are no fair
    sample. A verdict therefore stands only if all the pairs give it too.
    """
    judged = _tested(family)
    whole = judged
    if any(len(each.flagged) or each.failed for each in family):
        whole = _tested([each.with_all_pairs() for each in family], with_failed=True)
    for evidence, found, other in zip(family, judged, whole, strict=True):
        if evidence.is_lopsided:
            found.withhold("unequal")
        elif (found.conclusion, found.direction) != (other.conclusion, other.direction):
            found.withhold("left out")
        else:
            found.equivalent &= other.equivalent
    return judged


def _tested(family: Sequence[Evidence], *, with_failed: bool = False) -> list[Judgement]:
    tests = [each.p_values(each.failed if with_failed else 0) for each in family]
    differ, alike = (holm([test[kind] for test in tests]) for kind in (0, 1))
    return [
        Judgement(
            *(p_value, adjusted, p_alike, adjusted_alike),
            direction=int(np.sign(np.sum(each.changes))) if passes(adjusted) else 0,
            equivalent=passes(adjusted_alike),
        )
        for each, (p_value, p_alike), adjusted, adjusted_alike in zip(
            family, tests, differ, alike, strict=True
        )
    ]


def passes(p_value: float | None) -> bool:
    return p_value is not None and p_value < LEVEL
