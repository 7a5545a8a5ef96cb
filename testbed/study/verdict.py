"""A study's result in plain sentences."""

from collections import Counter
from statistics import fmean, median_low
from typing import NamedTuple

from testbed.record.wording import counted
from testbed.spec.plan import request_rate
from testbed.study.analysis import Analysis, Outcome
from testbed.study.arms import Arms
from testbed.study.caveats import caveats
from testbed.study.comparison import Comparison
from testbed.study.design import MAX_PAIRS, cost_units
from testbed.study.inputs import window_of
from testbed.study.metrics import (
    BETA,
    BUSIEST_LINK,
    METRICS,
    THROUGHPUT_AFTER,
    THROUGHPUT_BEFORE,
    TOTAL_COST,
    p_text,
)

_UNITS = {"hops": "hops", "weight": "link weights", "rtt": "milliseconds"}
_T_TESTS = (
    "The differences in figures other than the verdict's are hints, since rare jumps can mislead "
    "their t-test. --metric gives one of them a verdict."
)


def verdict(analysis: Analysis, outcome: Outcome | None = None) -> str:
    """The study's, or one case's, with all that limits it."""
    outcomes = [outcome] if outcome else analysis.outcomes
    return " ".join([headline(analysis, outcome), *caveats(analysis, outcomes)])


def headline(analysis: Analysis, outcome: Outcome | None = None) -> str:
    """The arms differ, they are equivalent, there are too few pairs, or there is no verdict."""
    outcomes = [outcome] if outcome else analysis.outcomes
    if len(outcomes) == 1:
        return _case_headline(analysis, outcomes[0])
    subjects = [o.subject for o in outcomes if o.subject]
    counts = Counter(o.conclusion for o in outcomes)
    wins = Counter(_claim(o, o.subject)[0] for o in outcomes if o.subject and o.subject.differs)
    parts = [f"{claim} in {count}" for claim, count in wins.most_common()]
    if count := counts["equivalent"]:
        margins = {_margin(found) for found in subjects if found.conclusion == "equivalent"}
        within = margins.pop() if len(margins) == 1 else "their margins"
        parts.append(f"the arms are equivalent within {within} in {count}")
    if count := counts["too_few_pairs"]:
        parts.append(f"{count} had too few pairs to tell")
    if count := counts["no_verdict"]:
        parts.append(f"{count} had no verdict")
    text = f"Of {len(outcomes)} cases, {_joined(parts)}, allowing for the number of comparisons."
    if needs := [found.pairs_needed for found in subjects if found.pairs_needed]:
        likely, most = map(max, zip(*needs, strict=True))
        text += f" {_advice(likely, most)}"
    if first := next((o for o in outcomes if o.conclusion == "no_verdict"), None):
        text += f" For {first.label}: {_case_headline(analysis, first)}"
    return text


def _case_headline(analysis: Analysis, outcome: Outcome) -> str:
    found, arms, noun = outcome.subject, outcome.arms, outcome.metric.noun
    if not outcome.finished:
        return "No pair has finished in both arms, so there is nothing to compare."
    if outcome.obstacle == "units" and outcome.metric.is_placement:
        first, second = (_UNITS[u] for u in cost_units(analysis.manifest.study, outcome.settings))
        return (
            f"No verdict on placement: cost is in {first} under {arms[0].name}, and in {second} "
            f"under {arms[1].name}. Give both one --distance, or choose another --metric."
        )
    if found is None:
        return f"No verdict: no valid pair has {noun} in both arms."
    count, means = found.difference.count, _means(found, arms)
    both = f"{arms[0].title} and {arms[1].name}"
    mean = noun if noun.startswith(("mean", "median", "95th")) else f"mean {noun}"
    if outcome.provisional:
        return f"Too many runs are flagged to compare the arms: with those runs, {mean} is {means}."
    figures = f"{mean} over {counted(count, 'pair')} is {means}"
    if found.judged.doubt:
        return f"No verdict: {_doubt(found, arms)}. Of the valid pairs, {figures}."
    if found.judged.equivalent and outcome.same_routes and found.metric.is_placement:
        return f"{both} are equivalent on this map, where they are the same routes: {figures}."
    if count == 1:
        return f"Too few pairs to tell, as one shows no spread: its {noun} is {means}."
    if found.differs:
        claim, loser = _claim(outcome, found)
        small = f", but by less than {_margin(found)}" if found.judged.equivalent else ""
        claim = claim[0].upper() + claim[1:] if claim[0].isascii() else claim
        return f"{claim} than {loser}{small}: {figures}, {_evidence(found)}."
    if found.judged.equivalent:
        evidence = _evidence(found, equivalence=True)
        return f"{both} are equivalent within {_margin(found)}: {figures}, {evidence}."
    assert found.pairs_needed is not None
    return f"Too few pairs to tell: {figures}, {_evidence(found)}. {_advice(*found.pairs_needed)}"


def _claim(outcome: Outcome, found: Comparison) -> tuple[str, str]:
    """What a difference says of one arm, and the words for the other after "than"."""
    lower, higher = outcome.arms[::-1] if found.judged.direction < 0 else outcome.arms
    service = "the services" if outcome.has_several_services else "the service"
    if found.metric is BETA and not outcome.obstacle:
        return f"{lower.name} placed {service} better", higher.name
    if found.metric.is_placement and found.metric is not BETA:
        what = "a request" if outcome.has_several_services else service
        return f"{what} cost less under {lower.name}", f"under {higher.name}"
    if found.metric.more_is_better:
        return f"{higher.name} had higher {found.metric.noun}", lower.name
    way = "fewer" if found.metric.noun.endswith("s") else "lower"
    return f"{lower.name} had {way} {found.metric.noun}", higher.name


def _doubt(found: Comparison, arms: Arms) -> str:
    if found.judged.doubt == "unbounded":
        return f"no run shows how large {found.metric.noun} can get"
    if found.judged.doubt == "unequal":
        return (
            f"the arms were flagged or failed unequally often, {arms[0].name} alone in "
            f"{counted(found.alone[0], 'pair')} and {arms[1].name} alone in {found.alone[1]:,}, "
            "so the other pairs are no fair sample"
        )
    kinds = " or ".join(["flagged"] * bool(found.flagged) + ["failed"] * bool(found.failed))
    pairs = counted(len(found.flagged) + found.failed, f"{kinds} pair")
    if not kinds:
        return "leaving out other cases' flagged or failed pairs changes the outcome"
    return f"leaving out {pairs} {'could change' if found.failed else 'changes'} the outcome"


def _margin(found: Comparison) -> str:
    metric = found.metric
    assert found.margin is not None
    unit = "points" if metric.unit.startswith("%") else metric.unit
    return " ".join(filter(None, (f"{found.margin * metric.scale:.3g}", unit, "in", metric.noun)))


def _advice(likely: int, most: int) -> str:
    text = f"It would take about {likely:,} pairs"
    if most > likely:
        more = f"up to {most:,}" if most <= MAX_PAIRS else "a wider --margin"
        text += f" if the difference is as it looks, and {more} if not"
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
        if found is outcome.subject or _repeats_after(found, outcome):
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
        others = (
            o.comparisons.get(metric.key) for o in analysis.outcomes if o.metric is not metric
        )
        found = [each for each in others if each]
        ways = Counter("lower" if c.difference.mean < 0 else "higher" for c in found if c.differs)
        if ways:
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


def notes(analysis: Analysis, outcome: Outcome | None = None) -> list[str]:
    """What goes under the study's verdict, or under one case's."""
    first, *others = outcomes = [outcome] if outcome else analysis.outcomes
    if others:
        held = [text for each in REFERENCES for text in each.in_a_sweep(analysis)]
    else:
        held = _with_flagged(first) + [t for each in REFERENCES for t in each.sentences(first)]
    held += [_HINDSIGHT] * any(o.against_fixed for o in outcomes)
    held += [_STEPWISE] * any(
        c.metric is TOTAL_COST for o in outcomes for c in MODEL.of(o).values()
    )
    sentences = held + (sweep_findings(analysis) if others else findings(first))
    hints = any(c.differs and not c.limits for o in outcomes for c in o.comparisons.values())
    return sentences + [_T_TESTS] * hints


def _with_flagged(outcome: Outcome) -> list[str]:
    found = outcome.subject
    if found is None or not found.flagged:
        return []
    mean = found.metric.amount(fmean(found.changes + found.flagged), signed=True)
    return [f"With the flagged pairs included, the difference would be {mean}."]


class Reference(NamedTuple):
    """What each arm's runs are held against, beside the other arm's."""

    field: str
    """Of ``Outcome``, and the key in JSON."""
    name: str
    runs: str
    """What the arm's own runs are then called."""
    keys: tuple[str, str]

    def of(self, outcome: Outcome) -> dict[str, Comparison]:
        found: dict[str, Comparison] = getattr(outcome, self.field)
        return found

    def outcome_text(self, found: Comparison) -> str:
        return {
            "differ": "lower" if found.judged.direction < 0 else "higher",
            "equivalent": f"equivalent within {_margin(found)}",
            "too_few_pairs": "too few pairs to tell",
            "no_verdict": "no verdict",
        }[found.conclusion]

    def sentences(self, outcome: Outcome) -> list[str]:
        sentences = []
        for arm in outcome.arms:
            if not (found := self.of(outcome).get(arm.key)):
                continue
            said = "they differ" if found.differs else self.outcome_text(found)
            if found.judged.doubt:
                said += f", since {_doubt(found, outcome.arms)}"
            theirs, ours = (found.metric.amount(each.mean) for each in found.means)
            tested = found.judged.p_value is not None and not found.judged.doubt
            evidence = f", {_evidence(found, equivalence=found.conclusion == 'equivalent')}"
            sentences.append(
                f"{self.runs} against {self.name}, under {arm.name}: {said}. {found.metric.name} "
                f"is {ours} against {theirs}{evidence * tested}."
            )
        return sentences

    def in_a_sweep(self, analysis: Analysis) -> list[str]:
        found = [each for outcome in analysis.outcomes for each in self.of(outcome).values()]
        counts = Counter(self.outcome_text(each).partition(" within")[0] for each in found)
        parts = [f"{said} in {count}" for said, count in counts.most_common()]
        text = f"{self.runs} against {self.name}, in {counted(len(found), 'arm')} of the cases"
        return [f"{text}: {_joined(parts)}."] if found else []


MODEL = Reference("against_model", "the model", "Packets", ("model", "packets"))
FIXED_HOST = Reference("against_fixed", "the best fixed host", "The service", ("fixed", "arm"))
REFERENCES = (FIXED_HOST, MODEL)
_HINDSIGHT = "The best fixed host is chosen in hindsight, and pays nothing to get there."
_STEPWISE = "Against the model, each step on packets counts from where the service began it."


def measuring(analysis: Analysis) -> dict[str, list[str] | list[int]]:
    """The ways of measuring, the requests a round and the product's versions, of all the runs."""
    study = analysis.manifest.study
    ways, requests = set(), set()
    for outcome in analysis.outcomes:
        for side, arm in enumerate(outcome.arms):
            settings, nodes = arm.apply(outcome.settings), outcome.case.nodes
            ways.add("model" if study.simulate else "bursts" if settings.burst else "steady")
            if not study.simulate:
                counts = [n for both in outcome.finished if (n := both[side].round_requests)]
                planned = window_of(settings, nodes) * request_rate(settings, nodes)
                requests.add(int(float(f"{median_low(counts) if counts else planned:.2g}")))
    versions = {str(run.machine["cdsma"]) for run in analysis.runs if "cdsma" in run.machine}
    return {"ways": sorted(ways), "round_requests": sorted(requests), "versions": sorted(versions)}


def method(analysis: Analysis) -> str:
    """``measuring``, as a sentence."""
    found = measuring(analysis)
    words = {"model": "on the graph model", "bursts": "in bursts", "steady": "under a steady load"}
    text = "Measured " + " and ".join(words[str(way)] for way in found["ways"])
    if counts := found["round_requests"]:
        span = " to ".join(dict.fromkeys(f"{count:,}" for count in (counts[0], counts[-1])))
        text += f", with about {span} requests a round"
    if found["versions"]:
        text += f", by cdsma {_joined(list(map(str, found['versions'])))}"
    if "bursts" in found["ways"]:
        text += (
            ". Bursts distort latency, the gap and the time to settle, so these are left out. "
            "--no-burst measures them"
        )
    return f"{text}."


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


def _evidence(found: Comparison, *, equivalence: bool = False) -> str:
    metric, judged = found.metric, found.judged
    p = p_text(judged.adjusted_equivalence_p_value if equivalence else judged.adjusted_p_value)
    test = "adjusted " * (found.among > 1) + "p" + " for equivalence" * equivalence
    return (
        f"a difference of {metric.amount(found.difference.mean, signed=True)} (95% interval "
        f"{metric.interval(found.difference)}, {test} {'' if '<' in p else '= '}{p})"
    )


def _joined(parts: list[str]) -> str:
    return " and ".join(parts) if len(parts) < 3 else f"{', '.join(parts[:-1])}, and {parts[-1]}"
