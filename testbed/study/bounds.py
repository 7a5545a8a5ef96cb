"""Tests and intervals for the mean of a bounded quantity, whatever its distribution.

β ties in most pairs and jumps in a few, so a small sample often lacks the very jumps that decide
its mean, and Student's t is then far too sure. Gaffke's test adds one unseen value, as far out as
the bounds allow and against the claim, and asks how often a randomly weighted mean still bears the
claim out. With many pairs it comes to the t-test.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from cdsma.routing import Floats

Sample = Sequence[float] | Floats

_INSIDE = 1 - 1e-12


def p_below(values: Sample, most: float, threshold: float) -> float:
    """The p-value for "the mean is below ``threshold``", if no value can exceed ``most``.

    It is the chance that the values and ``most``, under flat Dirichlet weights, have a mean of at
    least ``threshold``. That is the tail of a sum of exponentials, here by its saddlepoint.
    """
    terms = np.append(values, most) - threshold
    if terms.min() >= 0:
        return 1.0
    if terms.max() <= 0:
        return 0.0
    terms /= np.abs(terms).max()
    tilt = scipy.optimize.brentq(
        lambda t: (terms / (1 - t * terms)).sum(),
        _INSIDE / terms.min(),
        _INSIDE / terms.max(),
        maxiter=500,
    )
    root = math.copysign(math.sqrt(max(2 * np.log1p(-tilt * terms).sum(), 0)), tilt)
    if abs(root) < 1e-4:
        return 0.5
    scaled = tilt * math.sqrt(((terms / (1 - tilt * terms)) ** 2).sum())
    return float(scipy.special.ndtr(-root - math.log(scaled / root) / root))


def p_above(values: Sample, least: float, threshold: float) -> float:
    return p_below(np.negative(values), -least, -threshold)


def upper_bound(values: Sample, most: float, level: float) -> float:
    """The mean is above this with a chance of ``level`` at most."""
    least = float(np.min(values))
    if most - least <= 1e-12 * abs(most):
        return most
    found = scipy.optimize.brentq(lambda x: p_below(values, most, x) - level, least, most)
    return float(found)


def interval(values: Sample, least: float, most: float, level: float) -> tuple[float, float]:
    lower = -upper_bound(np.negative(values), -least, level / 2)
    return lower, upper_bound(values, most, level / 2)
