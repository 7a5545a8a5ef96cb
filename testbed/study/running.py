"""Starting or resuming a study, and seeing each of its runs saved once."""

import contextlib
import functools
from collections.abc import Callable, Generator
from dataclasses import dataclass

from msgspec.structs import replace
from rich.console import Console
from rich.text import Text

from cdsma.errors import InputError
from testbed.record.wording import printable
from testbed.study import cluster
from testbed.study.analysis import latest
from testbed.study.design import Study, check_study, differences, pairs
from testbed.study.folder import StudyFolder
from testbed.study.inputs import Files, gather
from testbed.study.progress import StudyProgress
from testbed.study.records import Manifest, RunRecord
from testbed.study.runner import Job, Runner, check_machine, network_of

_FAILURES_IN_A_ROW = 6

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Execution:
    """How one command goes about a study. None of it changes what a run does."""

    console: Console
    warn: Warn
    scheduler: str | None = None
    retry: bool = False
    extend: bool = False
    originals: bool = True
    """Whether the user named the maps, so that the study's copies must still equal them."""


def run_study(study: Study, folder: StudyFolder, how: Execution) -> None:
    """Do the runs that the folder lacks. Bad input is refused before anything is written."""
    check_study(study)
    manifest, files = _prepare(study, folder, how)
    with contextlib.ExitStack() as held:
        client = None
        if how.scheduler is not None:
            client = held.enter_context(cluster.connect(how.scheduler, how.warn))
        elif todo := _remaining(manifest, folder, how.retry):
            check_machine(manifest, files, [jobs[0].pair for jobs in todo])
        held.enter_context(folder.writing())
        if not folder.exists():
            folder.save(manifest, files)
        elif folder.manifest() != manifest:
            # More pairs are added, unless another command got here first with other settings.
            folder.save(_prepare(study, folder, how)[0], {})
        todo = _remaining(manifest, folder, how.retry)
        total = 2 * study.runs * len(study.cases)
        done = total - sum(map(len, todo))
        state = f"{done:,} of {total:,} runs are saved" if done else f"{total:,} runs to do"
        how.console.print(Text(printable(f"Study in {folder.path}: {state}")), soft_wrap=True)
        runs = (
            cluster.run_pairs(client, folder, todo, how.warn) if client else _run_here(folder, todo)
        )
        _save_all(runs, folder, StudyProgress(how.console, done, total), how.warn)


def _prepare(study: Study, folder: StudyFolder, how: Execution) -> tuple[Manifest, Files]:
    """The manifest to go on with, and the input files."""
    warn = functools.cache(how.warn)
    if not folder.exists():
        return gather(study, warn)
    inputs = folder.inputs()
    saved = inputs.manifest.study
    more = study.runs > saved.runs
    if found := differences(
        saved, replace(study, runs=saved.runs) if how.extend and more else study
    ):
        hint = "Add --extend to add pairs" if more and len(found) == 1 else "Repeat its settings"
        raise InputError(
            f"{folder.path} holds a study with other settings: {'; '.join(found)}. "
            f"{hint}, or choose a new folder with --out."
        )
    files = inputs.files()
    if how.originals:
        try:
            _, current = gather(study, lambda _: None)
        except InputError as error:
            warn(f"Going on with the study's own copies of its inputs: {error}")
        else:
            changed = {name.partition("-")[0] for name, _ in current.items() ^ files.items()}
            if changed:
                raise InputError(
                    f"The {' and the '.join(sorted(changed))} changed since the study in "
                    f"{folder.path} began. Choose a new folder with --out, or go on with its own "
                    f"copies: cdsma compare {folder.path}"
                )
    return replace(inputs.manifest, study=study), files


def _remaining(manifest: Manifest, folder: StudyFolder, retry: bool) -> list[list[Job]]:
    """The jobs still to do, pair by pair, with the pairs that share a network together."""
    done = latest(folder.attempts() if folder.exists() else [])
    networks: dict[object, list[list[Job]]] = {}
    for pair in pairs(manifest.study):
        jobs = []
        for routing in pair.order:
            run = done.get((pair.number, routing))
            if run is None or (retry and run.status != "valid"):
                jobs.append(Job(pair, routing, run.attempt + 1 if run else 1))
        if jobs:
            networks.setdefault(network_of(manifest, pair), []).append(jobs)
    return [jobs for shared in networks.values() for jobs in shared]


def _save_all(
    runs: Generator[RunRecord, None, None], folder: StudyFolder, progress: StudyProgress, warn: Warn
) -> None:
    failures = 0
    with progress, contextlib.closing(runs):
        for run in runs:
            folder.append(run)
            progress.saved(run)
            failures = failures + 1 if run.error is not None else 0
            if failures == _FAILURES_IN_A_ROW:
                warn(f"Stopping, since {failures} runs in a row failed.")
                return


def _run_here(folder: StudyFolder, todo: list[list[Job]]) -> Generator[RunRecord, None, None]:
    with contextlib.closing(Runner(folder.inputs())) as runner:
        for jobs in todo:
            for job in jobs:
                yield runner.run(job, folder.fresh_run_folder)
