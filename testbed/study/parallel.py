"""``--jobs``: a study's pairs in several processes on this machine, each with its own lab."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection, wait
from pathlib import Path

from cdsma.errors import InputError, RunError
from testbed.record.wording import counted
from testbed.study.folder import StudyFolder
from testbed.study.records import RunRecord
from testbed.study.runner import Job, Runner
from topologies.source import shown

_CORES_FOR_A_LAB = 2
_CLOSE_S = 60.0


def parse_jobs(text: str) -> int | None:
    """``None`` is ``auto``."""
    word = text.strip().lower()
    if word == "auto":
        return None
    if not (word.isdecimal() and len(word) < 10 and int(word)):
        raise InputError(f"--jobs cannot be {shown(text)}. Use a whole number from 1, or `auto`.")
    return int(word)


def usable_jobs(
    asked: int | None, cores: int, in_memory: int | None, warn: Callable[[str], None]
) -> int:
    """``in_memory`` is how many jobs' labs fit, or ``None`` on the model."""
    comfortable = cores if in_memory is None else max(1, cores // _CORES_FOR_A_LAB)
    most = min(cores, in_memory or cores)
    if asked is None:
        return min(comfortable, most)
    if asked > most:
        lack = f"has {counted(cores, 'core')}" if most == cores else "has no memory for more"
        warn(f"Using --jobs {most}, since this machine {lack}.")
    elif asked > comfortable:
        warn(
            f"With under {_CORES_FOR_A_LAB} cores for each lab, times rise and runs may be flagged."
        )
    return min(asked, most)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_pairs(
    folder: StudyFolder, pairs: Sequence[Sequence[Job]], jobs: int
) -> Generator[RunRecord, None, None]:
    """Each job's run as it ends. A pair stays in one process, and only this one saves runs."""
    context = multiprocessing.get_context("spawn")
    waiting = iter(pairs)
    processes = []
    due: dict[Connection, int] = {}

    def give(pipe: Connection) -> None:
        pair = next(waiting, ())
        pipe.send(pair)
        due[pipe] = len(pair)

    try:
        for _ in range(jobs):
            ours, theirs = context.Pipe()
            processes.append(context.Process(target=_work, args=(folder.path, theirs)))
            processes[-1].start()
            theirs.close()
            give(ours)
        while busy := [pipe for pipe in due if due[pipe]]:
            ready = wait(busy)
            for pipe in (pipe for pipe in busy if pipe in ready):
                yield _receive(pipe)
                due[pipe] -= 1
                if not due[pipe]:
                    give(pipe)
        for process in processes:
            process.join(_CLOSE_S)
    finally:
        for process in processes:
            if process.pid is not None:
                process.kill()
                process.join()
        for pipe in due:
            pipe.close()


def _receive(pipe: Connection) -> RunRecord:
    try:
        reply: RunRecord | Exception = pipe.recv()
    except (EOFError, ConnectionError):
        raise RunError("A process of --jobs died. The same command resumes the study.") from None
    if isinstance(reply, Exception):
        raise reply
    return reply


def _work(path: Path, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the parent's to deal with.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    folder = StudyFolder(path)
    with contextlib.suppress(EOFError, ConnectionError):
        try:
            with contextlib.closing(Runner(folder.inputs())) as runner:
                while pair := pipe.recv():
                    for job in pair:
                        pipe.send(runner.run(job, folder.fresh_run_folder))
        except (InputError, RunError, OSError) as error:
            pipe.send(error)


def _end_with_parent() -> None:
    """Also after ``kill -9``. The labs end with this process."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
