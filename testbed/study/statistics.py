"""Means, paired differences and their significance, for samples that may be tiny or constant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # scipy.stats loads on first use, which keeps a refusal quick.

from testbed.study import bounds

LEVEL = 0.05

_ROUNDING = 1e-9
"""Values that differ by less than this fraction are equal: sums depend on their order."""

_RESAMPLES = 2**14
_ENOUGH_FOR_T = 50
"""With more non-zero differences than this, their mean is close enough to normal."""


@dataclass(frozen=True)
class Estimate:
    """A mean, and half the width of its 95% Student's t interval. One value has no interval."""

    mean: float
    ci95: float | None
    count: int
    bounds: tuple[float, float] | None = None
    """For a figure too skewed for Student's t: the 95% interval that takes its place."""

    @property
    def interval(self) -> tuple[float, float] | None:
        if self.bounds:
            return self.bounds
        return None if self.ci95 is None else (self.mean - self.ci95, self.mean + self.ci95)


def estimate(values: Sequence[float]) -> Estimate:
    """The mean of at least one value."""
    sample = np.asarray(values, dtype=float)
    if len(sample) == 1:
        return Estimate(float(sample[0]), None, 1)
    half = 0.0
    if not _constant(values):
        half = scipy.stats.t.ppf(1 - LEVEL / 2, len(sample) - 1) * scipy.stats.sem(sample)
    return Estimate(float(sample.mean()), float(half), len(sample))


def estimate_within(values: Sequence[float], least: float, most: float) -> Estimate:
    """With an interval that holds for any distribution between two limits, and stays there."""
    found = estimate(values)
    if found.count == 1:
        return found
    return replace(found, bounds=bounds.interval(values, least, most, LEVEL))


def effect_size(changes: Sequence[float]) -> float | None:
    """Cohen's d for pairs: the mean change in standard deviations of the changes."""
    if len(changes) < 2 or _constant(changes):
        return None
    return float(np.mean(changes) / np.std(changes, ddof=1))


def differences(first: Sequence[float], second: Sequence[float]) -> list[float]:
    """``second - first`` for each pair, with rounding error set to zero."""
    return [0.0 if _constant([a, b]) else b - a for a, b in zip(first, second, strict=True)]


def paired_p_value(changes: Sequence[float], *, lumpy: bool) -> float | None:
    """The two-sided p-value of "the mean change is zero", or ``None`` for a single pair.

    This is the paired t-test. It overstates the evidence when most pairs tie and a few differ,
    as they do in a ``lumpy`` quantity such as moves, and it is undefined when all changes are
    equal. There, a significant result must also pass a sign-flip permutation test, which assumes
    no distribution, and the larger of the two p-values counts.
    """
    if len(changes) < 2:
        return None
    changed = [change for change in changes if change]
    if not changed:
        return 1.0
    if _constant(changes):
        return float(scipy.stats.binomtest(0, len(changes)).pvalue)
    p_value = float(scipy.stats.ttest_1samp(changes, 0).pvalue)
    doubtful = lumpy or len(changed) < len(changes)
    if doubtful and p_value < LEVEL and len(changed) <= _ENOUGH_FOR_T:
        return max(p_value, _sign_flip(changed))
    return p_value


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    """Adjust p-values so that the chance of any false finding among them stays at the level."""
    ranked = sorted((p, index) for index, p in enumerate(p_values) if p is not None)
    adjusted: list[float | None] = [None] * len(p_values)
    highest = 0.0
    for rank, (p_value, index) in enumerate(ranked):
        highest = max(highest, min(1.0, p_value * (len(ranked) - rank)))
        adjusted[index] = highest
    return adjusted


def _constant(values: Sequence[float]) -> bool:
    return max(values) - min(values) <= _ROUNDING * max(map(abs, values))


def _sign_flip(changes: Sequence[float]) -> float:
    if len(changes) == 1:
        return 1.0
    result = scipy.stats.permutation_test(
        (changes,),
        np.sum,
        permutation_type="samples",
        vectorized=True,
        n_resamples=_RESAMPLES,
        random_state=np.random.default_rng(0),
    )
    return float(result.pvalue)
