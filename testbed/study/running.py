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
from testbed.study import cluster, parallel
from testbed.study.analysis import latest
from testbed.study.copies import Files
from testbed.study.design import Study, check_study, differences, pairs
from testbed.study.folder import StudyFolder
from testbed.study.inputs import gather
from testbed.study.pilot import needs_packets, with_enough_pairs
from testbed.study.progress import StudyProgress
from testbed.study.records import Manifest, RunRecord
from testbed.study.runner import Job, Runner, check_machine, networks_of

_FAILURES_IN_A_ROW = 6

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Execution:
    """How one command goes about a study. None of it changes what a run does."""

    console: Console
    warn: Warn
    scheduler: str | None = None
    jobs: int | None = 1
    """``None`` is as many as the machine has room for."""
    retry: bool = False
    extend: bool = False
    originals: bool = True
    """Whether the user named the maps, so that the study's copies must still equal them."""


def run_study(study: Study, folder: StudyFolder, how: Execution) -> None:
    """Do the runs that the folder lacks. Bad input is refused before anything is written."""

    def say(text: str) -> None:
        how.console.print(Text(printable(text)), soft_wrap=True)

    check_study(study)
    if how.scheduler is not None and how.jobs != 1:
        raise InputError(
            "--jobs is for this machine. With --scheduler, start more workers instead."
        )
    if how.scheduler is not None and study.auto and needs_packets(study) and not folder.exists():
        raise InputError(
            "--runs auto would pilot this study on packets, which Dask workers do not do. "
            "Begin it without --scheduler, or give --runs a number."
        )
    manifest, files = _prepare(study, folder, how)
    with contextlib.ExitStack() as held:
        client, jobs = None, 1
        if how.scheduler is not None:
            client = held.enter_context(cluster.connect(how.scheduler, how.warn))
        elif todo := _remaining(manifest, folder, how.retry):
            fit = check_machine(manifest, files, [both[0].pair for both in todo])
            jobs = parallel.usable_jobs(how.jobs, parallel.core_count(), fit, how.warn)
        if study.auto and not folder.exists():
            manifest = with_enough_pairs(manifest, files, say)
        held.enter_context(folder.writing())
        if not folder.exists():
            folder.save(manifest, files)
        elif folder.manifest() != manifest:
            # More pairs are added, unless another command got here first with other settings.
            manifest = _prepare(study, folder, how)[0]
            folder.save(manifest, {})
        todo = _remaining(manifest, folder, how.retry)
        total = 2 * manifest.study.runs * len(study.cases)
        done = total - sum(map(len, todo))
        state = f"{done:,} of {total:,} runs are saved" if done else f"{total:,} runs to do"
        say(f"Study in {folder.path}: {state}")
        if client:
            runs = cluster.run_pairs(client, folder, todo, how.warn)
        elif (jobs := min(jobs, len(todo))) > 1:
            runs = parallel.run_pairs(folder, todo, jobs)
        else:
            runs = _run_here(folder, todo)
        progress = StudyProgress(how.console, manifest.study, done, total, max(jobs, 1))
        _save_all(runs, folder, progress, how.warn)


def _prepare(study: Study, folder: StudyFolder, how: Execution) -> tuple[Manifest, Files]:
    """The manifest to go on with, and the input files."""
    warn = functools.cache(how.warn)
    if not folder.exists():
        return gather(study, warn)
    inputs = folder.inputs()
    manifest, saved = inputs.manifest, inputs.manifest.study
    more = not study.auto and study.runs > saved.runs
    same_count = study.auto == saved.auto if study.auto else study.runs == saved.runs
    if same_count or (how.extend and more):
        asked = replace(study, runs=saved.runs, auto=saved.auto)
    else:
        asked, saved = study, replace(saved, auto=False)
    if found := differences(saved, asked):
        hint = "Add --extend to add pairs" if more and len(found) == 1 else "Repeat its settings"
        raise InputError(
            f"{folder.path} holds a study with other settings: {'; '.join(found)}. "
            f"{hint}, or choose a new folder with --out."
        )
    if more:
        began_with = manifest.began_with or saved.runs
        manifest = replace(manifest, study=replace(saved, runs=study.runs), began_with=began_with)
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
    return manifest, files


def _remaining(manifest: Manifest, folder: StudyFolder, retry: bool) -> list[list[Job]]:
    """The jobs still to do, pair by pair, with the pairs that share a network together."""
    done = latest(folder.attempts() if folder.exists() else [])
    networks: dict[object, list[list[Job]]] = {}
    for pair in pairs(manifest.study):
        jobs = []
        for arm in pair.order(manifest.study.arms):
            run = done.get((pair.number, arm.key))
            if run is None or (retry and run.status != "valid"):
                jobs.append(Job(pair, arm.key, run.attempt + 1 if run else 1))
        if jobs:
            networks.setdefault(tuple(networks_of(manifest, pair).values()), []).append(jobs)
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
