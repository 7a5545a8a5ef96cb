"""``--runs auto``: fixing the number of pairs beforehand, from a pilot on the model."""

import math
import time
from collections.abc import Callable
from statistics import fmean, stdev

from msgspec.structs import replace

from cdsma.errors import InputError
from testbed.simulation import simulate_plan
from testbed.study.design import MAX_PAIRS, pilot_pair
from testbed.study.inputs import Files, Inputs, scratch_inputs
from testbed.study.power import POWER, Forecast
from testbed.study.records import Manifest
from testbed.study.statistics import LEVEL, differences, largest_change

PACKET_NOISE = 0.03
"""The standard deviation that is allowed for what counting real requests adds to a difference."""

_BATCH, _FEWEST, _MOST = 100, 20, 2000
_PILOT_TIMES_STUDY = 3
_LONGEST_S = 120.0


def with_enough_pairs(
    manifest: Manifest, files: Files, say: Callable[[str], None], warn: Callable[[str], None]
) -> Manifest:
    """The manifest with the pairs that its hardest case needs."""
    study = manifest.study
    say("Running a pilot on the model, with seeds that the study will not use.")
    on_model = replace(manifest, study=replace(study, simulate=True))
    with scratch_inputs(on_model, files) as inputs:
        pilots = [_pilot(inputs, case, not study.simulate) for case in range(len(study.cases))]
    runs, changes = max(pilots, key=lambda pilot: pilot[0])
    most = MAX_PAIRS // len(study.cases)
    if runs > most:
        raise InputError(
            f"A verdict would take about {runs:,} pairs in each case, and the limit is {most:,}. "
            "Widen --margin, or give --runs a number."
        )
    hardest = " of the hardest case" if len(pilots) > 1 else ""
    say(
        f"In {len(changes):,} pilot pairs{hardest}, β differs by {fmean(changes):+.4f} with a "
        f"standard deviation of {stdev(changes):.3f}. The study gets {runs:,} pairs, for a "
        f"{POWER:.0%} chance of a verdict."
    )
    if not study.simulate and not any(changes) and not all(manifest.same_routes):
        warn(
            "The arms never differ on the model, so that is enough to show equivalence. "
            "A difference that only packets have may take more."
        )
    return replace(manifest, study=replace(study, runs=runs))


def _pilot(inputs: Inputs, case: int, on_packets: bool) -> tuple[int, list[float]]:
    """The pairs that a case needs, and the pilot's differences."""
    study = inputs.manifest.study
    deadline = time.monotonic() + _LONGEST_S / len(study.cases)
    changes: list[float] = []
    while True:
        changes.append(_change(inputs, case, len(changes)))
        count, late = len(changes), time.monotonic() > deadline
        if count < _FEWEST or (count % _BATCH and not late):
            continue
        if inputs.manifest.same_routes[case]:
            return _FEWEST, changes
        deviation = stdev(changes)
        forecast = Forecast(
            math.hypot(deviation, PACKET_NOISE * on_packets),
            largest_change(changes),
            study.margin,
            LEVEL / len(study.cases),
        )
        runs = forecast.pairs_if(fmean(changes), deviation / math.sqrt(count))
        if late or count >= min(_PILOT_TIMES_STUDY * runs, _MOST):
            return runs, changes


def _change(inputs: Inputs, case: int, repeat: int) -> float:
    study = inputs.manifest.study
    pair = pilot_pair(study, case, repeat)
    first, second = (simulate_plan(inputs.plan(pair, arm.key)) for arm in study.arms)
    if first.beta is None or second.beta is None:
        return second.cost / first.cost - 1 if first.cost else 0.0
    return differences([first.beta], [second.beta])[0]
