"""A study for other programs: JSON, tidy CSV and a LaTeX table. Users' text stays text in each."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec

from testbed.record.wording import printable
from testbed.study.analysis import Analysis, Outcome, distorted, main_metrics, overall_beta
from testbed.study.arms import SIZE_OPTIONS, Arms
from testbed.study.caveats import caveats
from testbed.study.comparison import Comparison
from testbed.study.design import CASE_OPTIONS, pair_of
from testbed.study.metrics import BETA, p_text
from testbed.study.records import LATENCY_KEYS, RunRecord
from testbed.study.statistics import Estimate
from testbed.study.verdict import REFERENCES, Reference, measuring, method, notes, problems, verdict

JSON_FORMAT = 1

_BULKY = ("format", "links", "beta_by_size", "latency", "machine", "birds_follow_ties")


def _run_row(analysis: Analysis, run: RunRecord) -> dict[str, Any]:
    study = analysis.manifest.study
    row = {name: value for name, value in msgspec.to_builtins(run).items() if name not in _BULKY}
    order = pair_of(study, run.pair).order(study.arms).index(study.arm(run.arm)) + 1
    row |= {key: run.figure(key) for key in LATENCY_KEYS}
    row["distorted_by_bursts"] = distorted(study, run)
    return row | {"order": order, "status": run.status}


def _sides(found: Comparison | None, keys: Sequence[str]) -> dict[str, Estimate | None]:
    estimates = (*found.means, found.difference) if found else (None,) * 3
    return dict(zip((*keys, "difference"), estimates, strict=True))


def _keys(arms: Arms) -> list[str]:
    return [arm.key for arm in arms]


def _beta_summary(found: Comparison | None, arms: Arms) -> dict[str, Any]:
    return {
        name: {
            "beta_mean": side.mean if side else None,
            "beta_ci95": side.ci95 if side else None,
            "beta_interval": side.interval if side else None,
            "pairs": side.count if side else 0,
        }
        for name, side in _sides(found, _keys(arms)).items()
    }


def _comparison_row(found: Comparison, keys: Sequence[str]) -> dict[str, Any]:
    row: dict[str, Any] = {"pairs": found.difference.count}
    for name, side in _sides(found, keys).items():
        assert side is not None
        low, high = side.interval or (None, None)
        parts = {"mean": side.mean, "ci95": side.ci95, "from": low, "to": high}
        row |= {f"{name}_{part}": value for part, value in parts.items()}
    return row | {
        f"{keys[1]}_lower": found.lower,
        f"{keys[1]}_higher": found.higher,
        "effect_size": found.effect_size,
        "p": found.judged.p_value,
        "p_adjusted": found.judged.adjusted_p_value,
        "differs": found.differs,
        "p_equivalence": found.judged.equivalence_p_value,
        "p_equivalence_adjusted": found.judged.adjusted_equivalence_p_value,
        "equivalent": None if found.margin is None else found.judged.equivalent,
        "margin": found.margin,
        "least_difference": found.limits and found.limits.difference[0],
        "most_difference": found.limits and found.limits.difference[1],
    }


def _case_columns(outcome: Outcome, side: int | None = None) -> dict[str, Any]:
    """The settings of one arm, or those that both share. Each run has its own seed and start."""
    varied = outcome.arms[0].option
    settings = outcome.arms[side or 0].apply(outcome.settings)
    columns = {"case": outcome.number}
    columns |= {name: getattr(settings, name) for name in CASE_OPTIONS}
    columns["size"] = outcome.case.in_arm(side or 0).size
    hidden = {"seed", "start"}
    if side is None:
        hidden |= SIZE_OPTIONS if varied in SIZE_OPTIONS else {varied}
    elif varied not in columns:
        columns[varied] = outcome.arms[side].value
    return {name: value for name, value in columns.items() if name not in hidden}


def as_json(analysis: Analysis, folder: Path) -> dict[str, Any]:
    """What ``--json`` prints."""
    study, arms = analysis.manifest.study, analysis.manifest.study.arms

    def case(outcome: Outcome) -> dict[str, Any]:
        likely, most = (outcome.subject and outcome.subject.pairs_needed) or (None, None)
        return (
            _case_columns(outcome)
            | {
                "label": outcome.label,
                "metric": outcome.metric.key,
                "verdict": verdict(analysis, outcome),
                "caveats": caveats(analysis, [outcome]),
                "outcome": outcome.conclusion,
                "pairs_needed": likely,
                "pairs_needed_at_most": most,
                "notes": notes(analysis, outcome) + caveats(analysis, [outcome]),
                "provisional": outcome.provisional,
                "summary": _beta_summary(outcome.comparisons.get(BETA.key), arms),
                "metrics": {
                    k: _comparison_row(c, _keys(arms)) for k, c in outcome.comparisons.items()
                },
            }
            | {reference.field: against(reference, outcome) for reference in REFERENCES}
        )

    def against(reference: Reference, outcome: Outcome) -> dict[str, Any]:
        return {
            arm: {"metric": found.metric.key, "outcome": found.conclusion}
            | _comparison_row(found, reference.keys)
            for arm, found in reference.of(outcome).items()
        }

    return {
        "format": JSON_FORMAT,
        "mode": "model" if study.simulate else "packets",
        "folder": str(folder),
        "vary": study.varied,
        "arms": [{"key": arm.key, "name": arm.name, "value": arm.value} for arm in arms],
        "metric": _common(outcome.metric.key for outcome in analysis.outcomes),
        "margin": study.margin,
        "measuring": measuring(analysis),
        "verdict": verdict(analysis),
        "caveats": caveats(analysis, analysis.outcomes),
        "outcome": _common(outcome.conclusion for outcome in analysis.outcomes),
        "problems": problems(analysis),
        "summary": _beta_summary(overall_beta(analysis), arms),
        "cases": [case(outcome) for outcome in analysis.outcomes],
        "runs": [_run_row(analysis, run) for run in analysis.runs],
    }


def _common(values: Iterable[str]) -> str:
    first, *others = set(values)
    return "mixed" if others else first


def runs_csv(analysis: Analysis) -> str:
    """A row for each run."""
    cases = {
        (outcome.number, arm.key): _case_columns(outcome, side)
        for outcome in analysis.outcomes
        for side, arm in enumerate(outcome.arms)
    }
    first = dict.fromkeys(("pair", "case", "routing", "status"))
    return _csv([first | _run_row(analysis, r) | cases[r.case, r.arm] for r in analysis.runs])


def summary_csv(analysis: Analysis) -> str:
    """A row for each case and metric."""
    return _csv(
        [
            {"case": outcome.number, "metric": key}
            | _comparison_row(found, _keys(outcome.arms))
            | {"provisional": outcome.provisional}
            | {"outcome": outcome.conclusion if found is outcome.subject else None}
            | _case_columns(outcome)
            for outcome in analysis.outcomes
            for key, found in outcome.comparisons.items()
        ]
    )


def _csv(rows: Sequence[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([list(rows[0])] if rows else [])
    writer.writerows([_cell(value) for value in row.values()] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, list | tuple):
        value = "; ".join(value)
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


_TEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": r"\textbar{}",
    '"': "''",
    "β": r"$\beta$",
    "±": r"$\pm$",
    "−": "$-$",
    "–": "--",
    "…": r"\ldots{}",
}
_LATIN = frozenset("àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿßćčěłńňřśšůźżžğışőű")


def tex(text: str) -> str:
    """Text that pdfLaTeX sets as it is. A letter that its default fonts lack loses its accent."""

    def character(one: str) -> str:
        if one in _TEX or one.isascii() or one.lower() in _LATIN:
            return _TEX.get(one, one)
        base = unicodedata.normalize("NFD", one)[0]
        return base if base.isascii() and base.isalpha() else "?"

    # Two hyphens, as in a flag, would be set as a dash.
    return "-{}-".join("".join(map(character, part)) for part in printable(text).split("--"))


def latex_table(analysis: Analysis) -> str:
    """Every metric of a single case, or the main ones of each case in a sweep."""
    outcomes, (first, second) = analysis.outcomes, analysis.manifest.study.arms
    if len(outcomes) == 1:
        subject = outcomes[0].case.name
        groups = [_tex_rows((c.metric.title, c) for c in outcomes[0].comparisons.values())]
    else:
        subject, groups = f"{len(outcomes)} cases", []
        for key, title in ((metric.key, metric.title) for metric in main_metrics(outcomes)):
            rows = _tex_rows(
                (o.label, o.comparisons[key]) for o in outcomes if key in o.comparisons
            )
            if rows:
                groups.append([rf"\multicolumn{{6}}{{l}}{{\emph{{{tex(title)}}}}} \\", *rows])
    where = "on the graph model" if analysis.manifest.study.simulate else "on packets"
    caption = (
        tex(f"{first.title} against {second.name}, {subject}, {where}. Means over ")
        + r"$n$ pairs, with 95\% intervals. The difference is "
        + tex(f"{second.name} minus {first.name}")
        + r"; $p$ is adjusted by Holm's method. $^{*}$ marks a difference that was found, and"
        + r" $^{=}$ equivalence. "
        + tex(" ".join([verdict(analysis), method(analysis), *problems(analysis)]))
    )
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table*}",
        r"\centering\footnotesize",
        rf"\caption{{{caption}}}",
        r"\setlength{\tabcolsep}{4pt}",
        r"\begin{tabular}{lrrrrr}",
        r"\toprule",
        rf" & $n$ & {tex(first.title)} & {tex(second.title)} & Difference & Adjusted $p$ \\",
        *(line for group in groups for line in (r"\midrule", *group)),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _tex_rows(rows: Iterable[tuple[str, Comparison]]) -> list[str]:
    lines = []
    for label, found in rows:
        metric = found.metric
        cells = [label, str(found.difference.count), *map(metric.mean, found.means)]
        cells += [metric.mean(found.difference, signed=True), p_text(found.judged.adjusted_p_value)]
        mark = {"differ": "*", "equivalent": "="}.get(found.conclusion)
        star = rf"\rlap{{$^{{{mark}}}$}}" if mark else ""
        lines.append(" & ".join(map(tex, cells)) + star + r" \\")
    return lines
