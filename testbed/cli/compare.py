"""``cdsma compare``: single-path against ECMP, in pairs of runs."""

import contextlib
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer
from rich.text import Text

from cdsma.errors import InputError, RunError
from testbed.cli.options import PANELS, Json, takes_options
from testbed.cli.output import plain, stderr, warn
from testbed.cli.report import present_study
from testbed.study.design import ALL_OPTIONS

if TYPE_CHECKING:
    from testbed.study.folder import StudyFolder


def _option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=PANELS[panel])


@takes_options((each for name, each in ALL_OPTIONS.items() if name != "topology"), sweeps=True)
def compare(
    flags: dict[str, Any],
    topology: Annotated[
        list[str],
        typer.Argument(
            metavar="TOPOLOGY...",
            help="One or more maps, a study file (.toml) or a study's folder.",
        ),
    ],
    zipf: Annotated[
        list[str] | None, _option("sweep", "S,...", "Short for --demand zipf:S.")
    ] = None,
    out: Annotated[
        Path | None, _option("study", "DIR", "The study's folder. Default: under studies/.")
    ] = None,
    retry: Annotated[
        bool, _option("study", None, "Run the failed and flagged runs again.", "--retry")
    ] = False,
    extend: Annotated[
        bool, _option("study", None, "Add pairs to a study, up to --runs.", "--extend")
    ] = False,
    scheduler: Annotated[
        str | None, _option("study", "ADDRESS", "Run on the workers of this Dask scheduler.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Compare single-path with ECMP routing, in pairs of runs. The same command resumes."""
    from testbed.study.folder import StudyFolder, default_path
    from testbed.study.options import study_from
    from testbed.study.running import Execution, run_study

    flags |= {"topology": topology} | ({"zipf": zipf} if zipf else {})
    first = Path(topology[0]).expanduser()
    folder = StudyFolder(first)
    resuming = len(topology) == 1 and folder.exists()
    if resuming:
        if out or flags.keys() - {"topology", "runs"}:
            raise InputError(
                f"{first} is a study's folder, and keeps its own settings. Give it only "
                "--retry, --runs N --extend, --scheduler or --json."
            )
        study = folder.manifest().study
        study = msgspec.structs.replace(study, runs=flags.get("runs", study.runs))
    else:
        from_file = first.suffix.lower() == ".toml"
        if from_file:
            del flags["topology"]
            flags |= {"topology": topology[1:]} if topology[1:] else {}
        study = study_from(flags, first if from_file else None, warn)
        folder = StudyFolder(out.expanduser() if out else default_path(study))
    with _resumable(folder):
        how = Execution(stderr, warn, scheduler, retry=retry, extend=extend, originals=not resuming)
        run_study(study, folder, how)
        failed = present_study(folder.path, as_json)
    if failed:
        raise RunError(f"To run what failed again: {_resume_command(folder)} --retry")


def _resume_command(folder: "StudyFolder") -> str:
    return f"cdsma compare {shlex.quote(str(folder.path))}"


@contextlib.contextmanager
def _resumable(folder: "StudyFolder") -> Iterator[None]:
    """Say that nothing is lost when a study is interrupted or the disk fills up."""
    from testbed.study.runner import is_full_disk

    try:
        yield
    except KeyboardInterrupt:
        if folder.exists():
            text = f"Stopped. Finished runs are saved. To go on: {_resume_command(folder)}"
            stderr.print(Text(plain(text)), soft_wrap=True)
        raise
    except (OSError, InputError, RunError) as error:
        if not is_full_disk(error):
            raise
        raise RunError(
            f"The disk is full: {error}\nThe runs saved so far in {folder.path} are kept. "
            "Make room, then give the same command to go on."
        ) from None
