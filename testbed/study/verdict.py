"""A study's result in plain sentences."""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import fmean

from testbed.record.wording import counted
from testbed.study.analysis import Analysis, Outcome, paired_values
from testbed.study.arms import Arms
from testbed.study.comparison import Comparison
from testbed.study.metrics import (
    BETA,
    BUSIEST_LINK,
    COST,
    METRICS,
    THROUGHPUT_AFTER,
    THROUGHPUT_BEFORE,
    p_text,
)
from traffic_gen.demand import is_model

_OWN_OPTIMA = (
    "The optimum's cost differs between the arms, so a lower β means a search that came nearer to "
    "its own optimum, and not a lower cost."
)


def verdict(analysis: Analysis) -> str:
    """On placement: the arms differ, they are equivalent, or there are too few pairs."""
    outcomes, study = analysis.outcomes, analysis.manifest.study
    if len(outcomes) == 1:
        return case_verdict(outcomes[0])
    placements = [o.placement for o in outcomes if o.placement]
    counts = Counter(o.conclusion for o in outcomes)
    wins = Counter(study.arms[found.difference.mean < 0] for found in placements if found.differs)
    parts = [f"{arm.name} placed the service better in {n}" for arm, n in wins.most_common()]
    if count := counts["equivalent"]:
        parts.append(f"the arms are equivalent within {study.margin:g} in {count}")
    if count := counts["too_few_pairs"]:
        parts.append(f"{count} had too few pairs to tell")
    text = f"Of {len(outcomes)} cases, {_joined(parts)}, allowing for the number of comparisons."
    if needs := [found.pairs_needed for found in placements if found.pairs_needed]:
        likely, most = map(max, zip(*needs, strict=True))
        text += f" {_advice(likely, most)}"
    return text


def case_verdict(outcome: Outcome) -> str:
    found, arms = outcome.placement, outcome.arms
    if found is None:
        return "No pair has finished in both arms, so there is nothing to compare."
    name = "β" if found.metric is BETA else "cost"
    count, means = found.difference.count, _means(found, arms)
    both = f"{arms[0].title} and {arms[1].name}"
    if outcome.provisional:
        return (
            f"Too many runs are flagged to compare the arms: with those runs, mean {name} is "
            f"{means}."
        )
    figures = f"mean {name} over {counted(count, 'pair')} is {means}"
    if outcome.same_routes:
        return f"{both} are equivalent on this map, where they are the same routes: {figures}."
    if count == 1:
        return f"Too few pairs to tell, as one shows no spread: its {name} is {means}."
    if found.differs:
        winner, loser = arms[::-1] if found.difference.mean < 0 else arms
        small = f", but by less than {_margin(found)}" if found.equivalent else ""
        return (
            f"{winner.title} placed the service better than {loser.name}{small}: "
            f"{figures}, {_evidence(found)}."
        )
    if found.equivalent:
        evidence = _evidence(found, "p for equivalence", found.adjusted_equivalence_p_value)
        return f"{both} are equivalent within {_margin(found)}: {figures}, {evidence}."
    assert found.pairs_needed is not None
    return f"Too few pairs to tell: {figures}, {_evidence(found)}. {_advice(*found.pairs_needed)}"


def _margin(found: Comparison) -> str:
    return f"{found.margin:.3g} in {'β' if found.metric is BETA else 'cost'}"


def _advice(likely: int, most: int) -> str:
    text = f"It would take about {likely:,} pairs"
    if most > likely:
        text += f" if the difference is as it looks, and up to {most:,} if not"
    return f"{text}. A new study with --runs auto chooses the number."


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
        means = _means(found, outcome.arms)
        if found.differs:
            way = "lower" if found.difference.mean < 0 else "higher"
            sentences.append(
                f"{name}: {way} under {outcome.arms[1].name}. It is {means}, {_evidence(found)}."
            )
        elif found.metric is THROUGHPUT_AFTER:
            if _can_judge(outcome) and found.difference.count > 1:
                sentences.append(
                    f"{name}: too few pairs to tell. It is {means}, {_evidence(found)}."
                )
            else:
                sentences.append(f"{name}: {means}, from too few valid pairs to test.")
    return sentences


def sweep_findings(analysis: Analysis) -> list[str]:
    """For each other metric that differs somewhere, in how many cases and which way."""
    second = analysis.manifest.study.arms[1].name
    sentences = []
    for metric in METRICS:
        found = [
            o.comparisons[metric.key] for o in analysis.outcomes if metric.key in o.comparisons
        ]
        ways = Counter("lower" if c.difference.mean < 0 else "higher" for c in found if c.differs)
        if metric not in (BETA, COST) and ways:
            parts = [f"{way} under {second} in {count}" for way, count in ways.most_common()]
            sentences.append(f"{metric.name}: {_joined(parts)} of {counted(len(found), 'case')}.")
    return sentences


def problems(analysis: Analysis) -> list[str]:
    """What a reader must know about runs that are missing, failed, flagged or unchecked."""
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
    if blind := [why for run in analysis.runs if (why := run.machine.get("uncounted_drops"))]:
        sentences.append(
            f"In {len(blind):,} of {total}, packets dropped at the switches could not be counted, "
            f"and so raised no flag: {_joined(sorted(set(blind)))}."
        )
    return sentences


def caveats(analysis: Analysis, outcome: Outcome) -> list[str]:
    """How far a case's verdict reaches."""
    found = outcome.placement
    if found is None:
        return []
    sentences = []
    if outcome.same_routes:
        sentences.append(
            "No router on this map has two equal next hops, so both routings use the same "
            "routes, and whatever differs between them is measurement noise."
        )
    sentences += held_fixed(analysis, [outcome])
    if found.metric is not BETA:
        sentences.append("The optimum is not known for every run, so costs stand in for β.")
    elif _optima_differ(outcome):
        costs = zip(outcome.arms, zip(*paired_values(COST, outcome.used), strict=True), strict=True)
        means = _joined([f"{COST.number(fmean(each))} under {arm.name}" for arm, each in costs])
        sentences.append(f"{_OWN_OPTIMA} Mean cost, as each arm measures it, is {means}.")
    if other := outcome.placement_with_flagged:
        sentences.append(
            f"With the flagged pairs included, the means would be {_means(other, outcome.arms)}, "
            f"a difference of {other.metric.amount(other.difference.mean, signed=True)} "
            f"(95% interval {other.metric.interval(other.difference)})."
        )
    return sentences


def held_fixed(analysis: Analysis, outcomes: Sequence[Outcome]) -> list[str]:
    """What pairs could have drawn and did not, so that no interval allows for it."""
    sentences = []
    for outcome in outcomes:
        settings = [arm.apply(outcome.settings) for arm in outcome.arms]
        first = settings[0]
        if all(each.ties == "order" for each in settings):
            sentences.append(
                "Ties went by node order in every pair, so the same map under other names could "
                "give another result. --ties random draws an order for each pair."
            )
        if any((each.routes, each.routing) == ("ospf", "sp") for each in settings):
            sentences.append(
                "Under OSPF the routers choose their single paths themselves, and no order is "
                "drawn for that, so the same map under other names could give another result. "
                "--routes static follows the drawn order."
            )
        if first.topology.replace(" ", "").lower().startswith("ba:"):
            sentences.append(
                f"All pairs share the one graph that {first.topology} gives for the study's "
                "seed. A list of seeds in a study file samples more."
            )
        fixed = [
            thing
            for thing, is_fixed in (
                ("one demand", not any(_is_drawn(each.demand) for each in settings)),
                ("one start", all(each.start is not None for each in settings)),
            )
            if is_fixed
        ]
        if fixed:
            sentences.append(f"All pairs have {_joined(fixed)}: the result holds for that only.")
    if began_with := analysis.manifest.began_with:
        sentences.append(
            f"The study was extended from {counted(began_with, 'pair')}. If its results so far "
            "prompted that, a verdict is wrong more often than one time in twenty."
        )
    return list(dict.fromkeys(sentences))


def notes(analysis: Analysis) -> list[str]:
    """What goes under the study's verdict."""
    first, *others = analysis.outcomes
    if others:
        optima = [_OWN_OPTIMA] if any(map(_optima_differ, analysis.outcomes)) else []
        return held_fixed(analysis, analysis.outcomes) + optima + sweep_findings(analysis)
    return caveats(analysis, first) + findings(first)


def _optima_differ(outcome: Outcome) -> bool:
    """As they do between two demands, or between two routings where cost is RTT."""
    optima = (
        [run.cost / run.beta for run in both if run.cost and run.beta] for both in outcome.used
    )
    return any(not math.isclose(*both, rel_tol=1e-6) for both in optima if len(both) == 2)


def _is_drawn(demand: str) -> bool:
    """Zipf and clustered demand rank the nodes at random, which an exponent of 0 undoes."""
    _, *numbers = demand.split(":")
    return is_model(demand) and bool(numbers) and float(numbers[0]) > 0


def _repeats_after(found: Comparison, outcome: Outcome) -> bool:
    """Where the service never moved, throughput before and after are one measurement."""
    after = outcome.comparisons.get(THROUGHPUT_AFTER.key)
    return found.metric is THROUGHPUT_BEFORE and after is not None and after.means == found.means


def _can_judge(outcome: Outcome) -> bool:
    return len(outcome.used) > 1 and not outcome.provisional


def _means(found: Comparison, arms: Arms) -> str:
    first, second = (found.metric.amount(each.mean) for each in found.means)
    second = second.removesuffix(" of demand")
    return f"{first} under {arms[0].name} and {second} under {arms[1].name}"


def _evidence(found: Comparison, test: str = "p", p_value: float | None = None) -> str:
    metric, p = found.metric, p_text(found.adjusted_p_value if p_value is None else p_value)
    return (
        f"a difference of {metric.amount(found.difference.mean, signed=True)} (95% interval "
        f"{metric.interval(found.difference)}, {test} {'' if '<' in p else '= '}{p})"
    )


def _joined(parts: list[str]) -> str:
    return " and ".join(parts) if len(parts) < 3 else f"{', '.join(parts[:-1])}, and {parts[-1]}"
