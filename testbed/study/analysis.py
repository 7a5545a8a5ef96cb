"""From a study's runs to comparisons between its arms."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from testbed.spec.settings import Settings
from testbed.study.arms import Arms, as_typed
from testbed.study.comparison import Comparison, Conclusion, compare, compare_placement, decide
from testbed.study.design import CASE_OPTIONS, pair_of
from testbed.study.metrics import BETA, COST, METRICS, THROUGHPUT_AFTER, Metric
from testbed.study.records import Case, Manifest, RunRecord

Both = tuple[RunRecord, RunRecord]
"""A pair's runs: that of the first arm, and that of the second."""


@dataclass
class Outcome:
    """What one case came to."""

    number: int
    label: str
    settings: Settings
    case: Case
    arms: Arms
    same_routes: bool
    """The arms are routings, and the map gives them nothing to differ in."""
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

    @property
    def shown(self) -> list[Comparison]:
        """In bursts, latency is the machine's queue, and says nothing of the network."""
        bursts = any(arm.apply(self.settings).burst for arm in self.arms)
        return [c for c in self.comparisons.values() if not (bursts and c.metric.is_latency)]

    @property
    def conclusion(self) -> Conclusion:
        return self.placement.conclusion if self.placement else "too_few_pairs"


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
    """The last attempt at each pair and arm."""
    return {(run.pair, run.arm): run for run in attempts}


def analyse(manifest: Manifest, attempts: Sequence[RunRecord]) -> Analysis:
    current = latest(attempts)
    first, second = (arm.key for arm in manifest.study.arms)
    runs = sorted(current.values(), key=lambda run: (run.pair, run.arm == second))
    finished: dict[int, list[Both]] = defaultdict(list)
    for run in runs:
        other = current.get((run.pair, second))
        if run.arm == first and other and "failed" not in (run.status, other.status):
            finished[run.case].append((run, other))
    labels = zip(_labels(manifest), manifest.same_routes, strict=True)
    outcomes = [
        _outcome(manifest, number, label, same_routes, finished[number])
        for number, (label, same_routes) in enumerate(labels, 1)
    ]
    _decide(outcomes)
    replaced = [run for run in attempts if current[run.pair, run.arm] is not run]
    return Analysis(manifest, runs, replaced, outcomes)


def _outcome(
    manifest: Manifest, number: int, label: str, same_routes: bool, pairs: list[Both]
) -> Outcome:
    study = manifest.study
    valid = [both for both in pairs if not any(run.flags for run in both)]
    provisional = len(valid) < min(2, len(pairs))
    used = pairs if provisional else valid
    measure = BETA if all(run.beta is not None for both in used for run in both) else COST

    def placement(pairs: list[Both]) -> Comparison | None:
        return compare_placement(measure, paired_values(measure, pairs), study.margin)

    others = (compare(m, paired_values(m, used)) for m in METRICS if m not in (BETA, COST))
    comparisons = {found.metric.key: found for found in (placement(used), *others) if found}
    return Outcome(
        number=number,
        label=label,
        settings=study.cases[number - 1],
        case=manifest.cases[number - 1],
        arms=study.arms,
        same_routes=same_routes,
        finished=pairs,
        used=used,
        provisional=provisional,
        comparisons=comparisons,
        placement=comparisons.get(measure.key),
        placement_with_flagged=placement(pairs) if len(used) < len(pairs) else None,
    )


def paired_values(metric: Metric, pairs: Iterable[Both]) -> list[tuple[float, float]]:
    """The metric in the pairs that have it in both arms."""
    values = ((metric.of(first), metric.of(second)) for first, second in pairs)
    return [(first, second) for first, second in values if first is not None and second is not None]


def _decide(outcomes: Sequence[Outcome]) -> None:
    """Correct for the number of tests: placement, throughput and the rest are a family each."""
    families: dict[str, list[Comparison]] = defaultdict(list)
    for outcome in outcomes:
        for comparison in outcome.shown:
            family = "throughput" if comparison.metric is THROUGHPUT_AFTER else "other"
            family = "placement" if comparison is outcome.placement else family
            families[family].append(comparison)
    for members in families.values():
        decide(members)
    # Where both routings are the same routes, one test in twenty would still pass.
    for outcome in (each for each in outcomes if each.same_routes or each.provisional):
        for comparison in outcome.comparisons.values():
            comparison.differs, comparison.pairs_needed = False, None
            comparison.equivalent = comparison is outcome.placement and not outcome.provisional


def overall_beta(analysis: Analysis) -> Comparison | None:
    """β in each arm, and the difference, with all cases weighing the same.

    Cases share their seeds, so their pairs are not independent. The unit is therefore the mean
    over the cases at one repeat, and repeats that some case lacks are left out.
    """
    repeats: dict[int, list[tuple[float, float]]] = defaultdict(list)
    for outcome in analysis.outcomes:
        for both in outcome.used:
            repeat = pair_of(analysis.manifest.study, both[0].pair).repeat
            repeats[repeat] += paired_values(BETA, [both])
    means = [
        (statistics.fmean(v[0] for v in values), statistics.fmean(v[1] for v in values))
        for values in repeats.values()
        if len(values) == len(analysis.outcomes)
    ]
    return compare_placement(BETA, means, analysis.manifest.study.margin)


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
