"""From a study's runs to comparisons between its arms."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from msgspec.structs import replace

from testbed.spec.routes import routes_of
from testbed.spec.settings import Settings
from testbed.study.arms import Arms, named
from testbed.study.comparison import (
    Comparison,
    compare,
    compare_values,
    decide,
    having,
    paired_values,
    screen,
)
from testbed.study.design import CASE_OPTIONS, Study, pair_of
from testbed.study.folder import StudyFolder
from testbed.study.judging import Conclusion, Judgement
from testbed.study.limits import limits_of, worst_cost
from testbed.study.metrics import (
    BETA,
    BUSIEST_LINK,
    BY_KEY,
    COST,
    METRICS,
    THROUGHPUT_AFTER,
    TOTAL_COST,
    Metric,
)
from testbed.study.records import Both, Case, Manifest, RunRecord
from testbed.study.subject import compare_subject, subject_of

_RUNS_FOR_LIMITS = 400
"""Of a case whose stored runs lack their worst cost, this many have it worked out again."""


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
    metric: Metric
    """What the verdict is about."""
    obstacle: str | None
    """See ``Subject``."""
    comparisons: dict[str, Comparison]
    against_model: dict[str, Comparison]
    """By arm, on packets. The first of each pair is the model's run."""
    against_fixed: dict[str, Comparison]
    """By arm, over time. The first of each pair is the best fixed host, chosen in hindsight."""

    @property
    def subject(self) -> Comparison | None:
        return self.comparisons.get(self.metric.key)

    @property
    def conclusion(self) -> Conclusion:
        if self.subject:
            return self.subject.conclusion
        return "no_verdict" if self.finished else "too_few_pairs"

    @property
    def was_tested(self) -> bool:
        """Whether the conclusion rests on a test."""
        judged = self.subject.judged if self.subject else Judgement()
        return judged.p_value is not None and not judged.doubt

    @property
    def has_several_services(self) -> bool:
        return any(self.case.in_arm(side).services > 1 for side in (0, 1))

    @property
    def birds_chose(self) -> bool:
        """Whether OSPF's routers broke ties their own way, as they did in earlier releases."""
        return any(
            routes_of(each).protocol and each.routing == "sp" and not both[side].birds_follow_ties
            for side, each in enumerate(arm.apply(self.settings) for arm in self.arms)
            for both in self.finished
        )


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


def analyse_folder(folder: StudyFolder) -> Analysis:
    """Runs none of the folder's code."""
    inputs, attempts = folder.inputs(), folder.attempts()
    lacking: dict[int, list[RunRecord]] = defaultdict(list)
    for run in attempts:
        if run.cost is not None and run.worst_cost is None and not inputs.manifest.study.over_time:
            lacking[run.case].append(run)
    for run in itertools.chain(*(runs[:_RUNS_FOR_LIMITS] for runs in lacking.values())):
        plan = inputs.bare_plan(pair_of(inputs.manifest.study, run.pair), run.arm)
        run.worst_cost = worst_cost(plan)
    return analyse(inputs.manifest, attempts)


def analyse(manifest: Manifest, attempts: Sequence[RunRecord]) -> Analysis:
    study, current = manifest.study, latest(attempts)
    first, second = (arm.key for arm in study.arms)
    runs = sorted(current.values(), key=lambda run: (run.pair, run.arm == second))
    pairs: dict[int, list[Both]] = defaultdict(list)
    for run, other in itertools.pairwise(_undistorted(study, run) for run in runs):
        if run.arm == first and other.pair == run.pair:
            pairs[run.case].append((run, other))
    labels = zip(_labels(manifest), manifest.same_routes, strict=True)
    outcomes = [
        _outcome(manifest, number, label, same_routes, pairs[number])
        for number, (label, same_routes) in enumerate(labels, 1)
    ]
    _decide(outcomes)
    replaced = [run for run in attempts if current[run.pair, run.arm] is not run]
    return Analysis(manifest, runs, replaced, outcomes)


def distorted(study: Study, run: RunRecord) -> list[str]:
    """The run's figures that are mostly its bursts'. Only earlier releases stored any."""
    if not study.arm(run.arm).apply(study.cases[run.case - 1]).burst:
        return []
    return [metric.key for metric in METRICS if metric.steady and metric.of(run) is not None]


def _undistorted(study: Study, run: RunRecord) -> RunRecord:
    if not (keys := distorted(study, run)):
        return run
    return replace(run, latency={}, **{key: None for key in keys if key in run.__struct_fields__})


def _outcome(
    manifest: Manifest, number: int, label: str, same_routes: bool, pairs: list[Both]
) -> Outcome:
    study = manifest.study
    finished = [both for both in pairs if all(run.error is None for run in both)]
    used = [both for both in finished if not any(run.flags for run in both)]
    flagged = [both for both in finished if any(run.flags for run in both)]
    if provisional := len(used) < min(2, len(finished)):
        used, flagged = finished, []
    metric, obstacle = subject_of(study, number - 1, finished)
    subject = compare_subject(study, metric, used, flagged)
    if subject:
        lost = [[run.status != "valid" for run in both] for both in pairs]
        subject.alone = lost.count([True, False]), lost.count([False, True])
        subject.failed = len(pairs) - len(finished)
    # Beside β the cost says nothing new, and in two units it cannot be compared.
    hidden = {metric, COST} if obstacle is None and not study.over_time else {metric}
    if obstacle == "units":
        hidden |= {COST, TOTAL_COST, BY_KEY["move_cost"]}
    others = (compare(m, used, flagged, bounded=m.is_placement) for m in METRICS if m not in hidden)
    outcome = Outcome(
        number=number,
        label=label,
        settings=study.cases[number - 1],
        case=manifest.cases[number - 1],
        arms=study.arms,
        same_routes=same_routes,
        finished=finished,
        used=used,
        provisional=provisional,
        metric=metric,
        obstacle=obstacle,
        comparisons={found.metric.key: found for found in (subject, *others) if found},
        against_model={},
        against_fixed={},
    )
    if study.over_time:
        outcome.against_fixed = _against(study, finished, _at_fixed_host, [TOTAL_COST])
    if not (study.simulate or outcome.birds_chose):
        # In the verdict's figure if the model has it, and otherwise in placement.
        shared = [each for each in (metric, TOTAL_COST, BETA, COST) if each.model == "same"]
        outcome.against_model = _against(study, finished, _on_model, shared)
    return outcome


def _against(
    study: Study,
    pairs: Sequence[Both],
    twin: Callable[[RunRecord], Both],
    metrics: Sequence[Metric],
) -> dict[str, Comparison]:
    """Each arm's runs against their twins, in the first of the figures that both have."""
    found = {}
    for side, arm in enumerate(study.arms):
        twins = [twin(both[side]) for both in pairs]
        valid = [both for both in twins if not both[1].flags]
        flagged = [both for both in twins if both[1].flags]
        compared = (compare_subject(study, metric, valid, flagged) for metric in metrics)
        if first := next(filter(None, compared), None):
            found[arm.key] = first
    return found


def _on_model(run: RunRecord) -> Both:
    """The model serves a whole step from where it began, so packets are held to that too."""
    figures = {m.key: getattr(run, f"model_{m.key}") for m in METRICS if m.model == "same"}
    if figures["cost"] is None and run.model_beta and run.least_cost:
        figures["cost"] = run.model_beta * run.least_cost
    if run.total_cost is not None:
        figures["cost"] = None
    twin = replace(run, optimal_cost=run.least_cost, **figures)
    return twin, replace(run, total_cost=run.stepwise_cost)


def _at_fixed_host(run: RunRecord) -> Both:
    return replace(run, total_cost=run.fixed_cost), run


def _decide(outcomes: Sequence[Outcome]) -> None:
    """Correct for the number of tests, in each of five families."""
    subjects, others = [], []
    for outcome in outcomes:
        for found in outcome.comparisons.values():
            if found is not outcome.subject:
                if not found.metric.check and not (found.metric is BETA and outcome.obstacle):
                    others.append(found)
            elif found.metric.is_placement and outcome.obstacle == "units":
                found.judged = Judgement(doubt="units")
            elif outcome.provisional:
                found.judged = Judgement(doubt="provisional")
            elif outcome.same_routes and found.metric.is_placement:
                found.judged = Judgement(equivalent=True)
            else:
                subjects.append(found)
    decide(subjects)
    decide([found for outcome in outcomes for found in outcome.against_model.values()])
    decide([found for outcome in outcomes for found in outcome.against_fixed.values()])
    screen([found for found in others if found.metric is THROUGHPUT_AFTER])
    screen([found for found in others if found.metric is not THROUGHPUT_AFTER])
    for outcome in outcomes:
        unfair = outcome.subject is not None and outcome.subject.evidence.is_lopsided
        # Where both routings are the same routes, one test in twenty would still pass.
        if outcome.same_routes or outcome.provisional or unfair:
            for found in outcome.comparisons.values():
                if found is not outcome.subject:
                    found.judged.direction = 0


def main_metrics(outcomes: Sequence[Outcome]) -> list[Metric]:
    """What a sweep shows for each of its cases."""
    return list(dict.fromkeys([*(o.metric for o in outcomes), BUSIEST_LINK, THROUGHPUT_AFTER]))


def overall_beta(analysis: Analysis) -> Comparison | None:
    """β in each arm, and the difference, with all cases weighing the same.

    Cases share their seeds, so their pairs are not independent. The unit is therefore the mean
    over the cases at one repeat, and repeats that some case lacks are left out.
    """
    if len(analysis.outcomes) == 1:
        return analysis.outcomes[0].comparisons.get(BETA.key)
    pairs = having(BETA, (both for outcome in analysis.outcomes for both in outcome.used))
    repeats: dict[int, list[tuple[float, float]]] = defaultdict(list)
    for both in pairs:
        repeat = pair_of(analysis.manifest.study, both[0].pair).repeat
        repeats[repeat] += paired_values(BETA, [both])
    means = [
        (statistics.fmean(v[0] for v in values), statistics.fmean(v[1] for v in values))
        for values in repeats.values()
        if len(values) == len(analysis.outcomes)
    ]
    return compare_values(BETA, means, limits_of(BETA, pairs)) if means else None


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
    if name in ("demand", "trace", "scenario") and value:
        return PurePath(value).name
    if name == "policy":
        return f"policy {PurePath(value).name}"
    return named(name, value)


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
