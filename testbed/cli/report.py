"""``cdsma report``: draw the report on a study or on one run again."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cdsma.errors import InputError
from testbed.cli.options import Json
from testbed.cli.output import plain, print_json, stderr, warn

if TYPE_CHECKING:
    from testbed.study.comparison import Comparison

_MOST_ROWS = 60


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A study's or a run's folder.")],
    as_json: Json = False,
    service: Annotated[
        str | None, typer.Option(metavar="NAME", help="Report on one of a run's services.")
    ] = None,
) -> None:
    """Draw the HTML report and the figures of a study or a run, from its folder."""
    from testbed.record.runfolder import RunFolder, is_run_folder
    from testbed.report.run_report import write_run_report
    from testbed.study.folder import StudyFolder

    if StudyFolder(folder).exists():
        if service is not None:
            raise InputError(f"--service is for a run's folder, and {folder} is a study's.")
        present_study(folder, as_json)
    elif is_run_folder(folder):
        page = write_run_report(RunFolder.open(folder), service)
        if as_json:
            print_json({"format": 1, "report": str(page)})
        else:
            print(plain(str(page)))
    else:
        raise InputError(
            f"{folder} is neither a study's folder nor a run's. Name one that `cdsma compare`, "
            "`run` or `simulate` wrote."
        )


def present_study(path: Path, as_json: bool) -> int:
    """Write a study's report and print its gist. Returns how many of its runs failed."""
    from testbed.report.exports import as_json as study_json
    from testbed.report.study_report import write_study_report
    from testbed.study import verdict
    from testbed.study.analysis import analyse_folder
    from testbed.study.caveats import caveats
    from testbed.study.folder import StudyFolder

    folder = StudyFolder(path)
    analysis = analyse_folder(folder)
    page = write_study_report(folder, analysis)
    for sentence in verdict.problems(analysis):
        warn(sentence)
    if as_json:
        print_json(study_json(analysis, path))
    else:
        first, *others = analysis.outcomes
        rows = [(found.metric.title, found) for found in first.comparisons.values()]
        if others:
            rows = [(o.label, o.subject) for o in analysis.outcomes if o.subject]
        titles = dict.fromkeys(found.metric.title for _, found in rows)
        if others and len(titles) > 1:
            rows = [(f"{label}: {found.metric.noun}", found) for label, found in rows]
        console = Console(highlight=False)
        if not console.is_terminal:
            console.width = 140
        corner = first.metric.title if others and len(titles) == 1 else ""
        _print_table(console, [corner, *(arm.title for arm in first.arms)], rows)
        rows = [
            (f"{o.label}, {analysis.manifest.study.arm(arm).name}", found)
            for o in (analysis.outcomes if others else ())
            for arm, found in o.against_fixed.items()
        ]
        _print_table(console, ["Total cost", "Best fixed host", "The service"], rows)
        limits = "".join(f" {each}" for each in caveats(analysis, analysis.outcomes))
        said = Text.assemble((plain(verdict.headline(analysis)), "bold"), plain(limits))
        console.print(said, soft_wrap=True)
        for note in [*verdict.notes(analysis), verdict.method(analysis)]:
            console.print(Text(plain(note)), soft_wrap=True)
    stderr.print(Text(f"Report: {plain(str(page))}"), soft_wrap=True)
    return len(analysis.with_status("failed"))


def _print_table(
    console: Console, headings: list[str], rows: list[tuple[str, "Comparison"]]
) -> None:
    from testbed.study.metrics import effect_text, p_text

    table = Table(headings[0], box=None, pad_edge=False)
    for heading in (*headings[1:], "Difference", "d", "Adjusted p"):
        table.add_column(Text(plain(heading)), justify="right")
    for label, found in rows[:_MOST_ROWS]:
        table.add_row(
            Text(plain(label)),
            *map(found.metric.mean, found.means),
            found.metric.mean(found.difference, signed=True),
            effect_text(found.effect_size),
            p_text(found.judged.adjusted_p_value),
            style="bold" if found.differs else None,
        )
    if rows:
        console.print("", table, "")
