"""A study for other programs: JSON, tidy CSV and a LaTeX table. Users' text stays text in each."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec

from testbed.record.wording import printable
from testbed.study.analysis import Analysis, Comparison, Outcome, overall_beta
from testbed.study.design import CASE_OPTIONS, pair_of
from testbed.study.metrics import BETA, BUSIEST_LINK, THROUGHPUT_AFTER, p_text
from testbed.study.records import STUDY_FORMAT, RunRecord
from testbed.study.statistics import Estimate
from testbed.study.verdict import case_verdict, caveats, findings, problems, verdict

_BULKY = ("format", "links", "beta_by_size", "machine")


def _run_row(analysis: Analysis, run: RunRecord) -> dict[str, Any]:
    row = {name: value for name, value in msgspec.to_builtins(run).items() if name not in _BULKY}
    order = pair_of(analysis.manifest.study, run.pair).order.index(run.routing) + 1
    return row | {"order": order, "status": run.status}


def _beta_summary(sides: Sequence[Estimate | None]) -> dict[str, Any]:
    return {
        name: {
            "beta_mean": side.mean if side else None,
            "beta_ci95": side.ci95 if side else None,
            "beta_interval": side.interval if side else None,
            "pairs": side.count if side else 0,
        }
        for name, side in zip(("sp", "ecmp", "difference"), sides, strict=True)
    }


def _comparison_row(found: Comparison) -> dict[str, Any]:
    sides = {"sp": found.sp, "ecmp": found.ecmp, "difference": found.difference}
    return {
        "pairs": found.difference.count,
        **{
            f"{name}_{part}": getattr(side, part)
            for name, side in sides.items()
            for part in ("mean", "ci95")
        },
        "ecmp_lower": found.lower,
        "ecmp_higher": found.higher,
        "p": found.p_value,
        "p_adjusted": found.adjusted_p_value,
        "differs": found.differs,
    }


def _case_columns(outcome: Outcome) -> dict[str, Any]:
    """Each run has a seed and a start of its own, which the case's must not hide."""
    names = [name for name in CASE_OPTIONS if name not in RunRecord.__struct_fields__]
    settings = {name: getattr(outcome.settings, name) for name in names}
    return {"case": outcome.number, **settings, "size": outcome.case.size}


def as_json(analysis: Analysis, folder: Path) -> dict[str, Any]:
    """What ``--json`` prints."""

    def case(outcome: Outcome) -> dict[str, Any]:
        beta = outcome.comparisons.get(BETA.key)
        return _case_columns(outcome) | {
            "label": outcome.label,
            "verdict": case_verdict(outcome),
            "notes": findings(outcome) + caveats(outcome),
            "provisional": outcome.provisional,
            "summary": _beta_summary([beta.sp, beta.ecmp, beta.difference] if beta else [None] * 3),
            "metrics": {key: _comparison_row(found) for key, found in outcome.comparisons.items()},
        }

    return {
        "format": STUDY_FORMAT,
        "mode": "model" if analysis.manifest.study.simulate else "packets",
        "folder": str(folder),
        "verdict": verdict(analysis),
        "problems": problems(analysis),
        "summary": _beta_summary(overall_beta(analysis) or [None] * 3),
        "cases": [case(outcome) for outcome in analysis.outcomes],
        "runs": [_run_row(analysis, run) for run in analysis.runs],
    }


def runs_csv(analysis: Analysis) -> str:
    """A row for each run."""
    cases = [_case_columns(outcome) for outcome in analysis.outcomes]
    first = dict.fromkeys(("pair", "case", "routing", "status"))
    return _csv([first | _run_row(analysis, run) | cases[run.case - 1] for run in analysis.runs])


def summary_csv(analysis: Analysis) -> str:
    """A row for each case and metric."""
    return _csv(
        [
            {"case": outcome.number, "metric": key}
            | _comparison_row(found)
            | {"provisional": outcome.provisional}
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

    return "".join(map(character, printable(text)))


def latex_table(analysis: Analysis) -> str:
    """Every metric of a single case, or the main ones of each case in a sweep."""
    outcomes = analysis.outcomes
    if len(outcomes) == 1:
        subject = outcomes[0].case.name
        groups = [_tex_rows((c.metric.title, c) for c in outcomes[0].comparisons.values())]
    else:
        subject, groups = f"{len(outcomes)} cases", []
        for key, title in (
            (BETA.key, BETA.title),
            ("cost", "Cost"),
            (BUSIEST_LINK.key, BUSIEST_LINK.title),
            (THROUGHPUT_AFTER.key, THROUGHPUT_AFTER.title),
        ):
            rows = _tex_rows(
                (o.label, o.comparisons[key]) for o in outcomes if key in o.comparisons
            )
            if rows:
                groups.append([rf"\multicolumn{{6}}{{l}}{{\emph{{{tex(title)}}}}} \\", *rows])
    where = "on the graph model" if analysis.manifest.study.simulate else "on packets"
    caption = (
        tex(f"Single-path against ECMP, {subject}, {where}. Means over ")
        + r"$n$ pairs, with 95\% intervals. The difference is ECMP minus single-path; $p$ is "
        + r"adjusted by Holm's method, and $^{*}$ marks a difference that was found."
        + tex("".join(f" {sentence}" for sentence in problems(analysis)))
    )
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table*}",
        r"\centering\footnotesize",
        rf"\caption{{{caption}}}",
        r"\setlength{\tabcolsep}{4pt}",
        r"\begin{tabular}{lrrrrr}",
        r"\toprule",
        r" & $n$ & Single-path & ECMP & Difference & $p$ \\",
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
        cells = [label, str(found.difference.count), metric.mean(found.sp), metric.mean(found.ecmp)]
        cells += [metric.mean(found.difference, signed=True), p_text(found.adjusted_p_value)]
        star = r"\rlap{$^{*}$}" if found.differs else ""
        lines.append(" & ".join(map(tex, cells)) + star + r" \\")
    return lines
