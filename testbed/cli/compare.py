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
from testbed.cli.options import LIVE_OPTIONS, Json, takes_settings
from testbed.cli.output import plain, stderr, warn
from testbed.cli.report import present_study
from testbed.settings import Settings

if TYPE_CHECKING:
    from testbed.study.folder import StudyFolder


def _option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


_STUDY, _SWEEP, _IPERF = "The study", "Sweeps: every combination of the values", "iperf3"
_List = list[str] | None


@takes_settings(omit=LIVE_OPTIONS | {"routing"})
def compare(
    context: typer.Context,
    settings: Settings,
    topology: Annotated[
        list[str],
        typer.Argument(
            metavar="TOPOLOGY...",
            help="One or more maps, a study file (.toml) or a study's folder.",
        ),
    ],
    runs: Annotated[int, _option(_STUDY, "N", "Pairs of runs in each case.")] = 20,
    simulate: Annotated[
        bool, _option(_STUDY, None, "Use the graph model: no root, no packets.", "--simulate")
    ] = False,
    out: Annotated[
        Path | None, _option(_STUDY, "DIR", "The study's folder. Default: under studies/.")
    ] = None,
    retry: Annotated[
        bool, _option(_STUDY, None, "Run the failed and flagged runs again.", "--retry")
    ] = False,
    extend: Annotated[
        bool, _option(_STUDY, None, "Add pairs to a study, up to --runs.", "--extend")
    ] = False,
    scheduler: Annotated[
        str | None, _option(_STUDY, "ADDRESS", "Run on the workers of this Dask scheduler.")
    ] = None,
    size: Annotated[_List, _option(_SWEEP, "K,...", "Nodes in the subgraph.")] = None,
    alpha: Annotated[_List, _option(_SWEEP, "A,...", "The same, as fractions of all.")] = None,
    demand: Annotated[
        _List, _option(_SWEEP, "MODEL|FILE,...", "uniform, zipf:S, cluster:S, map, or a file.")
    ] = None,
    zipf: Annotated[_List, _option(_SWEEP, "S,...", "Short for --demand zipf:S.")] = None,
    radius: Annotated[
        _List, _option(_SWEEP, "R,...", "Only nodes within R hops report; `all` is no limit.")
    ] = None,
    policy: Annotated[
        _List, _option(_SWEEP, "NAME|FILE,...", "cdsma, lom, verified, or your own.")
    ] = None,
    iperf: Annotated[
        str | None,
        _option(_IPERF, "NODE,...", "Measure these nodes' throughput. Needs --capacity."),
    ] = None,
    streams: Annotated[int, _option(_IPERF, "N", "TCP streams from each of them.")] = 16,
    seconds: Annotated[float, _option(_IPERF, "S", "How long each measurement lasts.")] = 2.0,
    background: Annotated[
        float | None, _option(_IPERF, "MBPS", "Load the links with this much during each search.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Compare single-path with ECMP routing, in pairs of runs. The same command resumes."""
    from testbed.study.conduct import Conduct, conduct
    from testbed.study.design import CASE_OPTIONS, STUDY_OPTIONS
    from testbed.study.folder import StudyFolder, default_path
    from testbed.study.options import study_from

    flags = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in context.params.items()
        if name in (*CASE_OPTIONS, *STUDY_OPTIONS, "zipf")
        and getattr(context.get_parameter_source(name), "name", None) == "COMMANDLINE"
    }
    if "hosts" in flags:
        flags["hosts"] = list(settings.hosts or ())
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
        how = Conduct(stderr, warn, scheduler, retry=retry, extend=extend, originals=not resuming)
        conduct(study, folder, how)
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
