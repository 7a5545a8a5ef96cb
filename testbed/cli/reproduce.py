"""``cdsma reproduce``: the paper's tables and figures."""

import time
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from testbed.cli.options import Json, Out
from testbed.cli.output import plain, print_json, stderr, warn
from testbed.reproduce import running, text
from testbed.spec.settings import OPTIONS

_MAPS_HELP = "Files or catalogue names for Tables 2 to 5. Default: four from the catalogue."
_TIES_HELP = "What breaks ties in the single-path rows: node order, or orders that are drawn."
_NARROWEST = 80


def reproduce(
    maps: Annotated[list[str] | None, typer.Argument(metavar="[MAP]...", help=_MAPS_HELP)] = None,
    runs: Annotated[
        int, typer.Option(metavar="N", help="Searches behind each mean.")
    ] = running.DEFAULT_RUNS,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds maps, demands and starts.")] = 1,
    ties: Annotated[str, typer.Option(metavar="order|random", help=_TIES_HELP)] = "random",
    out: Out = None,
    json: Json = False,
) -> None:
    """The paper's Tables 1 to 5 and Figures 4 to 6, on the graph model, beside its own figures."""
    tie_rule = OPTIONS["ties"].parse(ties)
    graphs = running.load_maps(maps or (), runs, seed, warn)
    folder = out or Path("runs", time.strftime("%Y%m%d-%H%M%S-reproduce"))
    running.prepare_folder(folder)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    label = TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, label, console=stderr, transient=True, disable=not stderr.is_terminal
    ) as bar:
        task = bar.add_task("")

        def progress(done: int, total: int, doing: str) -> None:
            bar.update(task, completed=done, total=total, description=plain(doing))
            if bar.disable:
                stderr.out(f"[{done + 1}/{total}] {plain(doing)}")

        findings = running.reproduce(graphs, runs, seed, progress, tie_rule)
        bar.update(task, advance=1, description="drawing the plots")
        running.save(findings, folder)
    if json:
        print_json(findings)
    else:
        console = Console(highlight=False)
        console.width = max(console.width, _NARROWEST) if console.is_terminal else 160
        for part in text.report(findings):
            console.print(part)
    stderr.out(f"The plots, tables and CSV files are in {plain(str(folder))}")
