"""``--runs auto``: fixing the number of pairs beforehand, from a pilot with other seeds."""

import contextlib
import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import stdev
from typing import NamedTuple

from msgspec.structs import replace

from cdsma.errors import InputError, RunError
from testbed.study.comparison import Comparison
from testbed.study.copies import Files
from testbed.study.design import ALL_OPTIONS, MAX_PAIRS, Study, pilot_pair
from testbed.study.inputs import Inputs, scratch_inputs
from testbed.study.metrics import BETA
from testbed.study.power import POWER, Forecast
from testbed.study.records import Both, Manifest
from testbed.study.runner import Job, Runner
from testbed.study.statistics import LEVEL
from testbed.study.subject import compare_subject, subject_of

PACKET_NOISE = 0.03
"""What counting real requests may add to a difference's standard deviation, as a share of the
figure. A pilot on the model has none of it, and a short one on packets may miss it."""

_PILOT_TIMES_STUDY = 3


class _Effort(NamedTuple):
    fewest: int
    batch: int
    most: int
    seconds: float


_ON_MODEL, _ON_PACKETS = _Effort(20, 100, 2000, 120.0), _Effort(6, 12, 24, 300.0)


def needs_packets(study: Study) -> bool:
    """Whether the model lacks the figure, the events, or what the arms differ in."""
    lacking = study.asked is not None and study.asked.model != "same"
    lacking |= any(case.scenario for case in study.cases)
    return not study.simulate and (lacking or ALL_OPTIONS[study.varied].option.scope != "placement")


def with_enough_pairs(manifest: Manifest, files: Files, say: Callable[[str], None]) -> Manifest:
    """The manifest with the pairs that its hardest case needs."""
    study, on_packets = manifest.study, needs_packets(manifest.study)
    where = "packets" if on_packets else "the model"
    say(f"Running a pilot on {where}, with seeds that the study will not use.")
    trial = replace(manifest, study=replace(study, simulate=not on_packets))
    with scratch_inputs(trial, files) as inputs:
        pilots = [_pilot(inputs, study, case) for case in range(len(study.cases))]
    runs, found = max(pilots, key=lambda pilot: pilot[0])
    most = MAX_PAIRS // len(study.cases)
    if runs > most:
        raise InputError(
            f"A verdict would take about {runs:,} pairs in each case, and the limit is {most:,}. "
            "Widen --margin, or give --runs a number."
        )
    hardest, metric = " of the hardest case" if len(pilots) > 1 else "", found.metric
    say(
        f"In {len(found.changes):,} pilot pairs{hardest}, {metric.noun} differs by "
        f"{metric.amount(found.difference.mean, signed=True)} with a standard deviation of "
        f"{metric.number(stdev(found.changes))}. The study gets {runs:,} pairs, for a "
        f"{POWER:.0%} chance of a verdict."
    )
    return replace(manifest, study=replace(study, runs=runs))


def _pilot(inputs: Inputs, study: Study, case: int) -> tuple[int, Comparison]:
    """The pairs that a case needs, and what its pilot found."""
    effort = _ON_MODEL if inputs.manifest.study.simulate else _ON_PACKETS
    deadline = time.monotonic() + effort.seconds / len(study.cases)
    pairs: list[Both] = []
    with (
        tempfile.TemporaryDirectory(prefix="cdsma-") as scratch,
        contextlib.closing(Runner(inputs, for_report=False)) as runner,
    ):
        while True:
            pairs.append(_run_pair(runner, study, case, len(pairs), Path(scratch)))
            count, late = len(pairs), time.monotonic() > deadline
            if count < effort.fewest or (count % effort.batch and not late):
                continue
            runs, found = _forecast(inputs.manifest, study, case, pairs)
            if late or count >= min(_PILOT_TIMES_STUDY * runs, effort.most):
                return runs, found


def _run_pair(runner: Runner, study: Study, case: int, repeat: int, scratch: Path) -> Both:
    pair, runs = pilot_pair(study, case, repeat), {}
    for arm in pair.order(study.arms):
        run = runner.run(Job(pair, arm.key, repeat + 1), scratch.joinpath)
        if run.error is not None:
            raise RunError(f"A run of the pilot failed under {arm.name}: {run.error}")
        runs[arm.key] = run
    return runs[study.arms[0].key], runs[study.arms[1].key]


def _forecast(
    manifest: Manifest, study: Study, case: int, pairs: list[Both]
) -> tuple[int, Comparison]:
    metric = subject_of(study, case, pairs).metric
    found = compare_subject(study, metric, pairs)
    if found is None or len(found.changes) < 2:
        raise InputError(
            f"Too few of the pilot's {len(pairs)} pairs have {metric.noun} in both arms. "
            "Choose another --metric, or give --runs a number."
        )
    if manifest.same_routes[case] and metric.is_placement:
        return _ON_MODEL.fewest, found
    size = 1.0 if metric is BETA else min(each.mean for each in found.means)
    deviation = math.hypot(stdev(found.changes), 0 if study.simulate else PACKET_NOISE * size)
    evidence = found.evidence
    forecast = Forecast(deviation, evidence.limits, evidence.margin, LEVEL / len(study.cases))
    doubt = stdev(found.changes) / math.sqrt(len(found.changes))
    # Only some pairs have a figure such as the gap, which takes a move in both arms.
    runs = forecast.pairs_if(found.difference.mean, doubt) * len(pairs) / len(found.changes)
    return math.ceil(runs), found
