"""How far a verdict reaches. These sentences go wherever the verdict goes."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean

from testbed.record.wording import counted
from testbed.study.analysis import Analysis, Outcome
from testbed.study.metrics import BETA, COST, TOTAL_COST, Metric
from traffic_gen.demand import is_model

_NEARLY_ALL = 0.99
_SOURCES = {
    "worst host": "the most that the worst host allows in any of these pairs",
    "headroom": "which allows for a run {} as far out as any that was seen",
}


def caveats(analysis: Analysis, outcomes: Sequence[Outcome]) -> list[str]:
    counts = Counter(
        text
        for outcome in outcomes
        for text in _on_subject(outcome) + _assumed(outcome, len(outcomes)) + _held_fixed(outcome)
    )
    sentences = [
        text if count == len(outcomes) else f"In {count} of the cases: {text}"
        for text, count in counts.items()
    ]
    if began_with := analysis.manifest.began_with:
        sentences.append(
            f"The study was extended from {counted(began_with, 'pair')}. If its results so far "
            "prompted that, a verdict is wrong more often than one time in twenty."
        )
    return sentences


def _on_subject(outcome: Outcome) -> list[str]:
    found, sentences = outcome.subject, []
    if found is None:
        return []
    if outcome.same_routes:
        sentences.append(
            "No router on this map has two equal next hops, so both routings use the same "
            "routes, and whatever differs between them is measurement noise."
        )
    if outcome.obstacle == "optima" and found.metric is COST:
        sentences.append("The arms' optima differ, so the verdict is about cost and not β.")
    if outcome.obstacle == "optima" and found.metric is BETA:
        sentences.append(
            "The arms' optima differ, so a lower β means a search that came nearer to its own "
            "optimum, and not a lower cost."
        )
    if outcome.obstacle == "unknown" and found.metric is COST:
        sentences.append("Not every run has a β, so the verdict is about cost.")
    if outcome.has_several_services and found.metric.is_placement:
        sentences.append(
            f"The {found.metric.noun} is that of all requests together, so a single service may "
            "fare otherwise."
        )
    if outcome.settings.trace or outcome.settings.scenario:
        sentences += _over_time(outcome, found.metric)
    if lacking := len(outcome.used) - found.difference.count:
        sentences.append(
            f"In {counted(lacking, 'other pair')}, a run had no {found.metric.noun}. The result "
            "holds for pairs in which both have one."
        )
    return sentences


def _over_time(outcome: Outcome, metric: Metric) -> list[str]:
    if metric.is_latency:
        return ["Latency is measured at the first and the last host, and not in between."]
    if not metric.is_placement:
        return []
    sentences = []
    if metric is TOTAL_COST and outcome.arms[0].option == "move_price":
        sentences.append("Each arm pays its own price for a move, which alone favours the cheaper.")
    served = outcome.comparisons.get("served")
    if served and (least := min(each.mean for each in served.means)) < _NEARLY_ALL:
        sentences.append(f"Costs count only answered requests, and one arm served {least:.1%}.")
    best = [
        fmean(run.optimal_cost or 0 for run in runs) for runs in zip(*outcome.used, strict=True)
    ]
    if outcome.settings.scenario and min(best) < _NEARLY_ALL * max(best):
        sentences.append(
            f"The least possible cost was {best[0]:.3f} in one arm and {best[1]:.3f} in the other. "
            "Events that wait for a search come at other times in each."
        )
    return sentences


def _assumed(outcome: Outcome, cases: int) -> list[str]:
    """In a sweep each case has its own limits, which its own verdict gives."""
    found = outcome.subject
    if not (found and found.limits and outcome.was_tested and found.limits.source in _SOURCES):
        return []
    low, high = (found.metric.number(end, signed=True) for end in found.limits.difference)
    within = "its case's limits" if cases > 1 else f"{low} to {high} {found.metric.unit}".strip()
    times = "twice" if found.metric.headroom == 2 else f"{found.metric.headroom} times"
    why = _SOURCES[found.limits.source].format(times)
    return [f"The test assumes that a pair's difference stays within {within}, {why}."]


def _held_fixed(outcome: Outcome) -> list[str]:
    """What pairs could have drawn and did not, so that no interval allows for it."""
    settings = [arm.apply(outcome.settings) for arm in outcome.arms]
    first, sentences = settings[0], []
    if all(each.ties == "order" for each in settings):
        sentences.append(
            "Ties went by node order in every pair, so the same map under other names could "
            "give another result. --ties random draws an order for each pair."
        )
    if outcome.birds_chose:
        sentences.append(
            "Under OSPF the routers broke ties in an order of their own, the same in every pair, "
            "so the same map under other names could give another result. A new study draws it."
        )
    if first.topology.replace(" ", "").lower().startswith("ba:"):
        sentences.append(
            f"All pairs share the one graph that {first.topology} gives for the study's "
            "seed. A list of seeds in a study file samples more."
        )
    fixed = [
        thing
        for thing, is_fixed in (
            ("one demand", not first.trace and not any(_is_drawn(s.demand) for s in settings)),
            ("one trace", first.trace and not first.trace.strip().lower().startswith("walk:")),
            ("one scenario", first.scenario),
            ("one start", all(each.start is not None for each in settings)),
        )
        if is_fixed
    ]
    if fixed:
        sentences.append(f"All pairs have {' and '.join(fixed)}: the result holds for that only.")
    return sentences


def _is_drawn(demand: str) -> bool:
    """Zipf and clustered demand rank the nodes at random, which an exponent of 0 undoes."""
    _, *numbers = demand.split(":")
    return is_model(demand) and bool(numbers) and float(numbers[0]) > 0
