"""The report on a study, drawn from its folder alone."""

import math
from collections.abc import Sequence
from pathlib import Path

from testbed.record.wording import counted
from testbed.report import charts, exports
from testbed.report.drawing import Picture, finish, short, style
from testbed.report.latency import Series, latency_picture
from testbed.report.maps import Panel, link_maps, node_name
from testbed.report.page import REPORT, machine_facts, render, write_report
from testbed.spec.plan import request_rate
from testbed.spec.settings import Settings, in_scope
from testbed.study import verdict
from testbed.study.analysis import Analysis, Outcome, case_label, describe, main_metrics, swept
from testbed.study.arms import SIZE_OPTIONS, Arm, Arms, as_typed
from testbed.study.caveats import caveats
from testbed.study.design import CASE_OPTIONS, pair_of, size_families
from testbed.study.folder import StudyFolder
from testbed.study.inputs import Inputs
from testbed.study.metrics import BUSIEST_LINK, MOVES
from testbed.study.records import MOMENTS, Both, RunRecord

_MOST_MAPS = 8
_MOST_SIZE_PANELS = 12
_CASES_IN_A_CHART = 40
_MOST_RUNS_LISTED = 2000


def write_study_report(folder: StudyFolder, analysis: Analysis) -> Path:
    inputs = folder.inputs()
    arms = analysis.manifest.study.arms
    used = [both for outcome in analysis.outcomes for both in outcome.used]
    on_packets = not analysis.manifest.study.simulate
    with style():
        pictures = {
            "results": _results(analysis.outcomes),
            "latency": _latency_pictures(analysis.outcomes),
            "maps": _maps(analysis, inputs),
            "sizes": _sizes(analysis),
            "model": [_against_model(used, arms)]
            if on_packets and used and not analysis.manifest.study.over_time
            else [],
        }
    page = render(
        "study.html",
        analysis=analysis,
        study=analysis.manifest.study,
        words=verdict,
        caveats=caveats(analysis, analysis.outcomes),
        pictures=pictures,
        latency={outcome.number: _latency(outcome) for outcome in analysis.outcomes},
        subject=_subject(analysis),
        chips=_chips(analysis),
        agreement=_agreement([run for both in used for run in both]) if pictures["model"] else None,
        settings=_settings(analysis),
        machine=machine_facts(run.machine | {"worker": run.worker} for run in analysis.runs),
        credits=dict.fromkeys(case.credit for case in analysis.manifest.cases if case.credit),
        troubled=[run for run in (*analysis.runs, *analysis.replaced) if run.status != "valid"],
        most_listed=_MOST_RUNS_LISTED,
        arms=arms,
        name_of=lambda run, node: node_name(
            inputs.graph(analysis.manifest.cases[run.case - 1]), node
        ),
    )
    texts = {
        "runs.csv": exports.runs_csv(analysis),
        "summary.csv": exports.summary_csv(analysis),
        "table.tex": exports.latex_table(analysis),
        REPORT: page,
    }
    return write_report(folder.path, texts, [one for some in pictures.values() for one in some])


def _results(outcomes: Sequence[Outcome]) -> list[Picture]:
    if len(outcomes) == 1:
        return _one_case(outcomes[0])
    pictures = []
    for metric in main_metrics(outcomes):
        rows = [
            (o.label, o.comparisons[metric.key]) for o in outcomes if metric.key in o.comparisons
        ]
        for part in range(math.ceil(len(rows) / _CASES_IN_A_CHART)):
            some = rows[part * _CASES_IN_A_CHART :][:_CASES_IN_A_CHART]
            pictures.append(
                finish(
                    charts.cases_chart(some, outcomes[0].arms),
                    metric.key.replace("_", "-") + (f"-{part + 1}" if part else ""),
                    f"{metric.name} in each case: means and paired differences, with 95% "
                    "intervals. Each interval stands alone, while its mark allows for the "
                    "number of comparisons.",
                )
            )
    return pictures


def _one_case(outcome: Outcome) -> list[Picture]:
    if outcome.subject is None:
        return []
    others = [
        None if metric is outcome.metric else outcome.comparisons.get(metric.key)
        for metric in (MOVES, BUSIEST_LINK)
    ]
    pictures = [
        finish(
            charts.distribution_chart(outcome, [outcome.subject, *filter(None, others[1:])]),
            "cdf",
            "Cumulative distributions over all pairs. The step at a difference of zero is the "
            "pairs that tie.",
        ),
        finish(
            charts.pairs_chart(outcome, [outcome.subject, *filter(None, others)]),
            "pairs",
            "Each grey line joins the two runs of one of the first 200 pairs, so a level line is a "
            "tie. The large marks are the means of all, with their 95% intervals.",
        ),
    ]
    if any(key.startswith("throughput") for key in outcome.comparisons):
        caption = (
            "TCP throughput from iperf3, with all clients sending at once, to where the service "
            "started and to where it settled. Means with 95% intervals."
        )
        pictures.append(finish(charts.throughput_chart(outcome), "throughput", caption))
    return pictures


def _latency(outcome: Outcome) -> list[Series]:
    """From the pairs that have it in both arms."""
    series = []
    for when, place in zip(MOMENTS, ("at the start", "settled"), strict=True):
        pairs = [both for both in outcome.used if all(when in run.latency for run in both)]
        for side, arm in enumerate(outcome.arms if pairs else ()):
            runs = [both[side].latency[when] for both in pairs]
            series.append(Series(f"{arm.title}, {place}", side, when == "after", runs))
    return series


def _latency_pictures(outcomes: Sequence[Outcome]) -> list[Picture]:
    pictures: list[Picture] = []
    for outcome in outcomes:
        caption = f"{outcome.label}: requests' latency, with each run weighing the same."
        name = f"latency-{outcome.number}" if outcomes[1:] else "latency"
        if len(pictures) < _MOST_MAPS and (
            one := latency_picture(_latency(outcome), name, caption)
        ):
            pictures.append(one)
    return pictures


def _maps(analysis: Analysis, inputs: Inputs) -> list[Picture]:
    """For each map, a typical pair of its first case."""
    pictures: dict[str, Picture] = {}
    for outcome in analysis.outcomes:
        drawable = [both for both in outcome.used if all(run.links for run in both)]
        if not drawable or outcome.case.map_file in pictures or len(pictures) == _MOST_MAPS:
            continue
        drawable.sort(key=lambda both: (both[1].busiest_link or 0) - (both[0].busiest_link or 0))
        both = drawable[(len(drawable) - 1) // 2]
        pair = pair_of(analysis.manifest.study, both[0].pair)
        demands = [inputs.bare_plan(pair, arm.key).demand for arm in outcome.arms]
        panels = list(map(_panel, outcome.arms, both))
        figure = link_maps(inputs.graph(outcome.case), demands[0], panels)
        caption = f"{outcome.label}, pair {pair.number}: the requests on each link once the "
        caption += "service has settled. Arrows show its moves. "
        if len(drawable) > 2:
            caption += (
                f"Of {len(drawable)} pairs, this one has the median difference on the busiest link."
            )
        if demands[0] != demands[1]:
            caption += f" Nodes are sized by {outcome.arms[0].name}."
        if any(arm.apply(outcome.settings).radius for arm in outcome.arms):
            caption += " Only links within the radius are measured."
        name = f"map-{len(pictures) + 1}" if pictures else "map"
        pictures[outcome.case.map_file] = finish(figure, name, caption)
    return list(pictures.values())


def _panel(arm: Arm, run: RunRecord) -> Panel:
    details = [counted(run.migrations or 0, "move"), f"busiest link {run.busiest_link or 0:.0%}"]
    if run.beta is not None:
        details.insert(0, f"β {run.beta:.3f}")
    return Panel(short(arm.title, 40), " · ".join(details), run.links, run.path, run.optimum)


def _sizes(analysis: Analysis) -> list[Picture]:
    names = [name for name in swept(analysis.manifest) if name not in SIZE_OPTIONS]
    families = []
    for members in dict.fromkeys(size_families(analysis.manifest.study)):
        outcomes = [analysis.outcomes[index] for index in members]
        if any(run.beta_by_size for both in outcomes[0].used for run in both):
            families.append((case_label(names, outcomes[0].settings, outcomes[0].case), outcomes))
    if not families:
        return []
    on_packets = not analysis.manifest.study.simulate
    caption = (
        f"Marks are the study's means{' on packets' * on_packets}, with 95% intervals. At other "
        "sizes, the lines and their bands are the graph model on the study's own pairs."
    )
    if len(families) > _MOST_SIZE_PANELS:
        caption += f" The first {_MOST_SIZE_PANELS} of {len(families)} settings are shown."
    return [finish(charts.size_chart(families[:_MOST_SIZE_PANELS], on_packets), "size", caption)]


def _against_model(pairs: Sequence[Both], arms: Arms) -> Picture:
    caption = (
        "Each mark is one run, against the graph model with the same settings and seed. "
        "On the diagonal they agree. The load error is the largest gap, over all nodes and rounds, "
        "between a measured load and the model's."
    )
    return finish(charts.model_chart(pairs, arms), "model", caption)


def _agreement(runs: Sequence[RunRecord]) -> str:
    same = sum((run.final, run.finals) == (run.model_final, run.model_finals) for run in runs)
    which = "every" if any(run.finals for run in runs) else "the"
    text = (
        f"In {same} of {counted(len(runs), 'run')}, {which} service settled where the model says."
    )
    if errors := [run.load_error for run in runs if run.load_error is not None]:
        text += f" No measured load was off by more than {max(errors):.1%} of all demand."
    return text


def _subject(analysis: Analysis) -> str:
    names = list(dict.fromkeys(case.name for case in analysis.manifest.cases))
    return " and ".join(names) if len(names) < 3 else f"{len(names)} maps"


def _chips(analysis: Analysis) -> list[str]:
    """What all cases have in common, in brief."""
    study, first = analysis.manifest.study, analysis.outcomes[0]
    varied = [*swept(analysis.manifest), study.varied]
    chips = ["graph model" if study.simulate else "real packets", counted(study.runs, "pair")]
    if len(study.cases) > 1:
        chips[-1] += f" in each of {len(study.cases)} cases"
    if len({case.map_file for case in analysis.manifest.cases}) == 1:
        chips.append(f"{counted(first.case.nodes, 'node')}, {counted(first.case.links, 'link')}")
    for name in ("trace", "scenario"):
        if name not in varied and getattr(first.settings, name):
            chips.append(f"{name} {describe(name, first.settings, first.case)}")
    if study.over_time and "move_price" not in varied:
        chips.append(describe("move_price", first.settings, first.case))
    if "demand" not in varied and not first.settings.trace:
        chips.append(f"demand {describe('demand', first.settings, first.case)}")
    if (
        len({case.size for case in analysis.manifest.cases}) == 1
        and first.case.in_arm(1).size == first.case.size
    ):
        chips.append(f"size {first.case.size}")
    for name in ("routing", "ties", "policy", "slots", "radius", "capacity", "delay", "distance"):
        if name not in varied and getattr(first.settings, name) is not None:
            chips.append(describe(name, first.settings, first.case))
    if first.case.services > 1 and "services" not in varied:
        chips.append(counted(first.case.services, "service"))
    return chips


def _settings(analysis: Analysis) -> dict[str, str]:
    study = analysis.manifest.study

    def values(name: str, cases: Sequence[Settings]) -> str:
        both = (arm.apply(case) for case in cases for arm in study.arms)
        return ", ".join(dict.fromkeys(as_typed(getattr(each, name)) for each in both))

    rows = {
        name.replace("_", " "): values(name, study.cases)
        for name in CASE_OPTIONS
        if not (study.simulate and name in in_scope("packets"))
        and not (name == "demand" and study.cases[0].trace)
    }
    sizes = (case.in_arm(side).size for case in analysis.manifest.cases for side in (0, 1))
    rows["size"] = ", ".join(dict.fromkeys(map(str, sizes)))
    rows |= {"vary": study.vary, "metric": as_typed(study.metric), "margin": as_typed(study.margin)}
    if not study.simulate:
        cases = zip(study.cases, analysis.manifest.cases, strict=True)
        rates = (f"{request_rate(a.apply(s), c.nodes):g}" for s, c in cases for a in study.arms)
        rows["rate"] = ", ".join(dict.fromkeys(rates))
    if study.iperf:
        rows["iperf3 clients"] = ", ".join(study.iperf)
        rows["iperf3"] = f"{counted(study.streams, 'stream')} each, for {study.seconds:g} s"
    if study.background:
        rows["background"] = f"{study.background:g} Mbit/s"
    return {name: value for name, value in rows.items() if value != as_typed(None)}
