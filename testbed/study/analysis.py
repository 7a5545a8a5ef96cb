"""From a study's runs to comparisons between the routings."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from testbed.spec.settings import Settings
from testbed.study.design import CASE_OPTIONS, ROUTINGS, as_typed, pair_of
from testbed.study.metrics import BETA, COST, METRICS, THROUGHPUT_AFTER, Metric
from testbed.study.records import Case, Manifest, RunRecord
from testbed.study.statistics import LEVEL, Estimate, differences, estimate, holm, paired_p_value

Both = tuple[RunRecord, RunRecord]
"""A pair's single-path run and its ECMP run."""


@dataclass
class Comparison:
    """One metric in one case. Differences are ECMP minus single-path."""

    metric: Metric
    sp: Estimate
    ecmp: Estimate
    difference: Estimate
    lower: int
    """In how many pairs ECMP had the lower value."""
    higher: int
    p_value: float | None
    adjusted_p_value: float | None = None
    differs: bool = False


@dataclass
class Outcome:
    """What one case came to."""

    number: int
    label: str
    settings: Settings
    case: Case
    finished: list[Both]
    """The pairs in which neither run failed."""
    used: list[Both]
    """The pairs behind the figures: those without a flag, unless ``provisional``."""
    provisional: bool
    """Flags left fewer than two pairs. The figures use flagged runs, and prove nothing."""
    comparisons: dict[str, Comparison]
    placement: Comparison | None
    """β, or the cost where the optimum is unknown."""
    placement_with_flagged: Comparison | None


@dataclass
class Analysis:
    manifest: Manifest
    runs: list[RunRecord]
    """Each run's last attempt."""
    replaced: list[RunRecord]
    outcomes: list[Outcome]

    @property
    def missing(self) -> int:
        """How many runs are still to do."""
        return 2 * self.manifest.study.runs * len(self.outcomes) - len(self.runs)

    def with_status(self, status: str) -> list[RunRecord]:
        return [run for run in self.runs if run.status == status]


def latest(attempts: Iterable[RunRecord]) -> dict[tuple[int, str], RunRecord]:
    """The last attempt at each pair and routing."""
    return {(run.pair, run.routing): run for run in attempts}


def analyse(manifest: Manifest, attempts: Sequence[RunRecord]) -> Analysis:
    current = latest(attempts)
    runs = sorted(current.values(), key=lambda run: (run.pair, ROUTINGS.index(run.routing)))
    finished: dict[int, list[Both]] = defaultdict(list)
    for run in runs:
        other = current.get((run.pair, "ecmp"))
        if run.routing == "sp" and other and "failed" not in (run.status, other.status):
            finished[run.case].append((run, other))
    cases = zip(_labels(manifest), manifest.study.cases, manifest.cases, strict=True)
    outcomes = [
        _outcome(number, label, settings, case, finished[number])
        for number, (label, settings, case) in enumerate(cases, 1)
    ]
    _decide(outcomes)
    replaced = [run for run in attempts if current[run.pair, run.routing] is not run]
    return Analysis(manifest, runs, replaced, outcomes)


def _outcome(number: int, label: str, settings: Settings, case: Case, pairs: list[Both]) -> Outcome:
    valid = [(sp, ecmp) for sp, ecmp in pairs if not sp.flags and not ecmp.flags]
    provisional = len(valid) < min(2, len(pairs))
    used = pairs if provisional else valid
    measure = BETA if all(run.beta is not None for both in used for run in both) else COST
    metrics = [metric for metric in METRICS if metric is measure or metric not in (BETA, COST)]
    comparisons = {metric.key: found for metric in metrics if (found := compare(metric, used))}
    with_flagged = compare(measure, pairs) if len(used) < len(pairs) else None
    return Outcome(
        number=number,
        label=label,
        settings=settings,
        case=case,
        finished=pairs,
        used=used,
        provisional=provisional,
        comparisons=comparisons,
        placement=comparisons.get(measure.key),
        placement_with_flagged=with_flagged,
    )


def paired_values(metric: Metric, pairs: Iterable[Both]) -> list[tuple[float, float]]:
    """The metric in the pairs that have it under both routings."""
    values = ((metric.of(sp), metric.of(ecmp)) for sp, ecmp in pairs)
    return [(sp, ecmp) for sp, ecmp in values if sp is not None and ecmp is not None]


def compare(metric: Metric, pairs: Iterable[Both]) -> Comparison | None:
    values = paired_values(metric, pairs)
    if not values:
        return None
    sp, ecmp = zip(*values, strict=True)
    changes = differences(sp, ecmp)
    return Comparison(
        metric,
        estimate(sp),
        estimate(ecmp),
        estimate(changes),
        lower=sum(change < 0 for change in changes),
        higher=sum(change > 0 for change in changes),
        p_value=paired_p_value(changes, lumpy=metric.lumpy),
    )


def _decide(outcomes: Sequence[Outcome]) -> None:
    """Correct for the number of tests: placement, throughput and the rest are a family each."""
    families: dict[str, list[tuple[Outcome, Comparison]]] = defaultdict(list)
    for outcome in outcomes:
        for comparison in outcome.comparisons.values():
            family = "throughput" if comparison.metric is THROUGHPUT_AFTER else "other"
            family = "placement" if comparison is outcome.placement else family
            families[family].append((outcome, comparison))
    for members in families.values():
        adjusted = holm([comparison.p_value for _, comparison in members])
        for (outcome, comparison), p_value in zip(members, adjusted, strict=True):
            comparison.adjusted_p_value = p_value
            # Where both routings are the same routes, one test in twenty would still pass.
            possible = outcome.case.multipath and not outcome.provisional
            comparison.differs = possible and p_value is not None and p_value < LEVEL


def overall_beta(analysis: Analysis) -> tuple[Estimate, Estimate, Estimate] | None:
    """β under single-path and ECMP, and the difference, with all cases weighing the same.

    Cases share their seeds, so their pairs are not independent. The unit is therefore the mean
    over the cases at one repeat, and repeats that some case lacks are left out.
    """
    repeats: dict[int, list[tuple[float, float]]] = defaultdict(list)
    for outcome in analysis.outcomes:
        for both in outcome.used:
            repeat = pair_of(analysis.manifest.study, both[0].pair).repeat
            repeats[repeat] += paired_values(BETA, [both])
    whole = [values for values in repeats.values() if len(values) == len(analysis.outcomes)]
    if not whole:
        return None
    sp, ecmp = ([statistics.fmean(v[side] for v in values) for values in whole] for side in (0, 1))
    return estimate(sp), estimate(ecmp), estimate(differences(sp, ecmp))


def swept(manifest: Manifest) -> list[str]:
    """The options that differ between cases."""
    cases = manifest.study.cases
    return [name for name in CASE_OPTIONS if len({getattr(case, name) for case in cases}) > 1]


def describe(name: str, settings: Settings, case: Case) -> str:
    """One option of a case, in a few words."""
    value = getattr(settings, name)
    if name == "topology":
        return case.name
    if name in ("size", "alpha"):
        return f"size {case.size}"
    if name == "demand":
        return PurePath(value).name
    if name == "policy":
        return f"policy {PurePath(value).name}"
    if name == "radius" and value is None:
        return "radius all"
    return f"{name.replace('_', ' ')} {as_typed(value)}"


def case_label(names: Iterable[str], settings: Settings, case: Case) -> str:
    return ", ".join(dict.fromkeys(describe(name, settings, case) for name in names))


def _labels(manifest: Manifest) -> list[str]:
    names = swept(manifest) or ["topology"]
    cases = zip(manifest.study.cases, manifest.cases, strict=True)
    labels = [case_label(names, settings, case) for settings, case in cases]
    return [
        label if labels.count(label) == 1 else f"{label} (case {number})"
        for number, label in enumerate(labels, 1)
    ]
