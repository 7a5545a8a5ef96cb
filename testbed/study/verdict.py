"""A study's result in plain sentences."""

from collections import Counter

from testbed.record.wording import counted
from testbed.study.analysis import Analysis, Comparison, Outcome
from testbed.study.metrics import (
    BETA,
    BUSIEST_LINK,
    COST,
    METRICS,
    THROUGHPUT_AFTER,
    THROUGHPUT_BEFORE,
    p_text,
)
from testbed.study.statistics import most_unequal

_FEWEST_PAIRS = 6
"""The sign-flip test's smallest p-value is 2 / 2**n."""


def verdict(analysis: Analysis) -> str:
    """One sentence on placement."""
    outcomes = analysis.outcomes
    if len(outcomes) == 1:
        return case_verdict(outcomes[0])
    judged = [o.placement for o in outcomes if o.placement and _can_judge(o)]
    if not judged:
        return "No case has two valid pairs, so the routings cannot be compared."
    changes = [placement.difference.mean for placement in judged if placement.differs]
    if not changes and len(judged) == len(outcomes):
        return (
            f"No difference in placement was found in any of the {len(outcomes)} cases, "
            "allowing for the number of comparisons."
        )
    parts = [
        f"{routing} placed the service better in {count}"
        for routing, count in (
            ("ECMP", sum(change < 0 for change in changes)),
            ("single-path", sum(change > 0 for change in changes)),
        )
        if count
    ]
    if len(changes) < len(judged):
        parts.append(f"no difference in placement was found in {len(judged) - len(changes)}")
    if len(judged) < len(outcomes):
        parts.append(f"{len(outcomes) - len(judged)} had too few valid pairs to tell")
    return f"Of {len(outcomes)} cases, {_joined(parts)}, allowing for the number of comparisons."


def case_verdict(outcome: Outcome) -> str:
    found = outcome.placement
    if found is None:
        return "No pair has finished under both routings, so there is nothing to compare."
    name = "β" if found.metric is BETA else "cost"
    count = found.difference.count
    if outcome.provisional:
        return (
            "Too many runs are flagged to compare the routings: "
            f"with those runs, mean {name} is {_means(found)}."
        )
    if count == 1:
        return f"One pair cannot show whether the routings differ: its {name} is {_means(found)}."
    if not found.lower and not found.higher:
        return (
            f"No difference in placement was found: each of the {count} pairs has the same "
            f"{name} under both routings, {found.metric.number(found.sp.mean)} on average."
        )
    figures = f"mean {name} over {count} pairs is {_means(found)}, {_evidence(found)}"
    if not found.differs:
        return f"No difference in placement was found: {figures}."
    better = found.difference.mean < 0
    winner, loser = ("ECMP", "single-path") if better else ("Single-path", "ECMP")
    return f"{winner} placed the service better than {loser}: {figures}."


def findings(outcome: Outcome) -> list[str]:
    """What else differs. Throughput, where it was measured, is stated either way."""
    sentences = []
    for found in outcome.comparisons.values():
        name = found.metric.name
        if found.metric is THROUGHPUT_AFTER:
            name = "Throughput to the service's final place"
        elif found.metric is BUSIEST_LINK:
            name = "Load on the busiest link"
        if found is outcome.placement or _repeats_after(found, outcome):
            continue
        if found.differs:
            way = "lower" if found.difference.mean < 0 else "higher"
            sentences.append(
                f"{name}: {way} under ECMP. It is {_means(found)}, {_evidence(found)}."
            )
        elif found.metric is THROUGHPUT_AFTER:
            if _can_judge(outcome) and found.difference.count > 1:
                sentences.append(
                    f"{name}: no difference found. It is {_means(found)}, {_evidence(found)}."
                )
            else:
                sentences.append(f"{name}: {_means(found)}, from too few valid pairs to test.")
    return sentences


def sweep_findings(analysis: Analysis) -> list[str]:
    """For each other metric that differs somewhere, in how many cases and which way."""
    sentences = []
    for metric in METRICS:
        found = [
            o.comparisons[metric.key] for o in analysis.outcomes if metric.key in o.comparisons
        ]
        ways = Counter("lower" if c.difference.mean < 0 else "higher" for c in found if c.differs)
        if metric not in (BETA, COST) and ways:
            parts = [f"{way} under ECMP in {count}" for way, count in ways.most_common()]
            sentences.append(f"{metric.name}: {_joined(parts)} of {counted(len(found), 'case')}.")
    return sentences


def problems(analysis: Analysis) -> list[str]:
    """What a reader must know about runs that are missing, failed or flagged."""
    sentences = []
    total = counted(len(analysis.runs) + analysis.missing, "run")
    if analysis.missing:
        sentences.append(f"The study is unfinished: {analysis.missing:,} of {total} still to do.")
    if failed := analysis.with_status("failed"):
        sentences.append(
            f"{len(failed):,} of {total} failed. The figures leave out "
            f"{counted(len({run.pair for run in failed}), 'pair')} for that."
        )
    if flagged := analysis.with_status("flagged"):
        left_out = sum(len(o.finished) - len(o.used) for o in analysis.outcomes)
        text = f"{len(flagged):,} of {total} {'is' if len(flagged) == 1 else 'are'} flagged."
        if left_out:
            text += f" The figures leave out {counted(left_out, 'pair')} for that."
        if provisional := [o.label for o in analysis.outcomes if o.provisional]:
            text += (
                f" Too few valid pairs remain for {_joined(provisional)}, whose figures "
                "include flagged runs and should not be trusted."
            )
        sentences.append(text)
    if analysis.replaced:
        sentences.append(
            f"{counted(len(analysis.replaced), 'earlier attempt')} failed or had a flag, "
            "and had to be run again."
        )
    return sentences


def caveats(outcome: Outcome) -> list[str]:
    """How far a case's verdict reaches."""
    found, settings = outcome.placement, outcome.settings
    if found is None:
        return []
    sentences = []
    count, unequal = found.difference.count, found.lower + found.higher
    if not outcome.case.multipath:
        sentences.append(
            "No router on this map has two equal next hops, so both routings use the same "
            "routes, and whatever differs between them is measurement noise."
        )
    elif _can_judge(outcome) and not unequal:
        most = most_unequal(count)
        sentences.append(
            f"With {count} ties, the routings could still differ in up to "
            f"{100 * most:.2g}% of pairs (95% interval)."
        )
    elif not found.differs and _can_judge(outcome):
        if count < _FEWEST_PAIRS:
            sentences.append(f"It takes {_FEWEST_PAIRS} pairs or more to show such a difference.")
        elif abs(found.difference.mean) > (found.difference.ci95 or 0):
            sentences.append(
                f"The interval leaves out zero, but with {unequal} of {count} pairs differing "
                "the adjusted test does not confirm it. More pairs would tell."
            )
    fixed_demand = outcome.case.demand_file or settings.demand in ("uniform", "zipf:0", "map")
    if count > 1 and fixed_demand and settings.start is not None:
        sentences.append(
            "All pairs have one demand and one start: the result holds for those only."
        )
    if found.metric is not BETA:
        sentences.append("The optimum is not known for every run, so costs stand in for β.")
    if other := outcome.placement_with_flagged:
        sentences.append(
            f"With the flagged pairs included, the means would be {_means(other)}, a difference of "
            f"{other.metric.amount(other.difference.mean, signed=True)} "
            f"(95% interval {other.metric.interval(other.difference)})."
        )
    return sentences


def _repeats_after(found: Comparison, outcome: Outcome) -> bool:
    """Where the service never moved, throughput before and after are one measurement."""
    after = outcome.comparisons.get(THROUGHPUT_AFTER.key)
    return found.metric is THROUGHPUT_BEFORE and after is not None and after.sp == found.sp


def _can_judge(outcome: Outcome) -> bool:
    return len(outcome.used) > 1 and not outcome.provisional


def _means(found: Comparison) -> str:
    sp, ecmp = found.metric.amount(found.sp.mean), found.metric.amount(found.ecmp.mean)
    return f"{sp} under single-path and {ecmp.removesuffix(' of demand')} under ECMP"


def _evidence(found: Comparison) -> str:
    metric, p_value = found.metric, p_text(found.adjusted_p_value)
    return (
        f"a difference of {metric.amount(found.difference.mean, signed=True)} (95% interval "
        f"{metric.interval(found.difference)}, p {'' if '<' in p_value else '= '}{p_value})"
    )


def _joined(parts: list[str]) -> str:
    return " and ".join(parts) if len(parts) < 3 else f"{', '.join(parts[:-1])}, and {parts[-1]}"
