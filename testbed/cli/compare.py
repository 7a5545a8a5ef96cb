"""``cdsma compare``: single-path against ECMP, or any two values of an option, in pairs of runs."""

import contextlib
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from msgspec.structs import replace
from rich.text import Text

from cdsma.errors import InputError, RunError
from testbed.cli.options import PANELS, Json, takes_options
from testbed.cli.output import plain, stderr, warn
from testbed.cli.report import present_study
from testbed.study.design import ALL_OPTIONS, Study

if TYPE_CHECKING:
    from testbed.study.folder import StudyFolder


def _option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=PANELS[panel])


@takes_options(
    (each for name, each in ALL_OPTIONS.items() if name != "topology"),
    sweeps=True,
    ties="random",
    burst=True,
)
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
    jobs: Annotated[
        str, _option("study", "N|auto", "Labs, or processes on the model, to run side by side.")
    ] = "1",
    as_json: Json = False,
) -> None:
    """Compare single-path with ECMP, or any two settings, in pairs. The same command resumes."""
    from testbed.study.folder import StudyFolder
    from testbed.study.parallel import parse_jobs
    from testbed.study.running import Execution, run_study

    flags |= {"topology": topology} | ({"zipf": zipf} if zipf else {})
    first = Path(topology[0]).expanduser()
    folder = StudyFolder(first)
    resuming = len(topology) == 1 and folder.exists()
    if resuming:
        if out or flags.keys() - {"topology", "runs"}:
            raise InputError(
                f"{first} is a study's folder, and keeps its own settings. Give it only "
                "--retry, --runs N --extend, --jobs, --scheduler or --json."
            )
        study = folder.manifest().study
        if "runs" in flags:
            runs = ALL_OPTIONS["runs"].parse(flags["runs"])
            study = replace(study, runs=study.runs if runs is None else runs, auto=runs is None)
    else:
        from_file = first.suffix.lower() == ".toml"
        if from_file:
            del flags["topology"]
            flags |= {"topology": topology[1:]} if topology[1:] else {}
        study, folder = _asked_for(flags, first if from_file else None, out)
    with _resumable(folder):
        how = Execution(
            stderr,
            warn,
            scheduler,
            parse_jobs(jobs),
            retry=retry,
            extend=extend,
            originals=not resuming,
        )
        run_study(study, folder, how)
        failed = present_study(folder.path, as_json)
    if failed:
        raise RunError(f"To run what failed again: {_resume_command(folder)} --retry")


def _asked_for(
    flags: dict[str, Any], file: Path | None, out: Path | None
) -> tuple[Study, "StudyFolder"]:
    """The command that began a study of format 1 still means that study, with its defaults."""
    from testbed.study.folder import StudyFolder, default_path
    from testbed.study.options import study_from

    def with_folder(study: Study) -> tuple[Study, StudyFolder]:
        return study, StudyFolder(out.expanduser() if out else default_path(study))

    earlier, folder = with_folder(study_from(flags, file, warn, format_1=True))
    if folder.exists() and folder.manifest().format == 1:
        return earlier, folder
    return with_folder(study_from(flags, file))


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
