"""A study's pairs on the workers of a Dask scheduler.

A task is one pair. It brings its inputs and takes its results back as plain bytes, so workers
need none of the client's files, and only the client writes to the study's folder.
"""

import asyncio
import contextlib
import ipaddress
import itertools
import logging
import re
import tempfile
import threading
import uuid
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import msgspec

from cdsma.errors import InputError, RunError
from testbed.record.ownership import give_to_caller
from testbed.study.copies import Files
from testbed.study.design import Pair
from testbed.study.folder import StudyFolder, write_file
from testbed.study.inputs import scratch_inputs
from testbed.study.records import Manifest, RunRecord
from testbed.study.runner import Job, Runner, check_machine, new_run

_IDLE_S = 10.0
"""A worker ends its lab after this long with no pair, in case the client was killed."""

_LARGEST_FILE = 64 * 2**20
_RUN_FILE = re.compile(r"(logs/)?\w[\w.-]*")


class _Parcel(msgspec.Struct):
    version: str
    manifest: Manifest
    files: Files


class _Done(msgspec.Struct):
    run: RunRecord
    files: Files
    """The run's folder."""


class _Reply(msgspec.Struct):
    done: list[_Done] = []
    refusal: str | None = None
    """Why this worker cannot run the study at all."""


def is_exposed(address: str) -> bool:
    """Whether the scheduler is reached over a network with nothing to tell friend from foe."""
    parts = urlsplit(address if "://" in address else f"tcp://{address}")
    if parts.scheme in ("tls", "wss") or parts.hostname == "localhost":
        return False
    try:
        return not ipaddress.ip_address(parts.hostname or "").is_loopback
    except ValueError:
        return True


@contextlib.contextmanager
def connect(address: str, warn: Callable[[str], None]) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the checkout, install it with: pip install ".[dask]"'
        ) from None
    # Dask logs a traceback for each failure that it also raises.
    for name in ("distributed", "distributed.client", "distributed.utils"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        if is_exposed(address):
            warn(
                f"{address} has no TLS: whoever can reach it can run commands on the workers and "
                "on this machine. docs/dask.md shows a safe set-up."
            )
        client = distributed.Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot use the Dask scheduler at {address}: {error}. Check the address, and for "
            "tls:// the certificates, as docs/dask.md shows."
        ) from None
    with client:
        yield client


def run_pairs(
    client: Any, folder: StudyFolder, pairs: Sequence[Sequence[Job]], warn: Callable[[str], None]
) -> Generator[RunRecord, None, None]:
    """Each job's run, once, as its pair ends. Dask gives a dead worker's pair to another."""
    from distributed import KilledWorker, as_completed

    inputs = folder.inputs()
    parcel = _pack(_Parcel(version("cdsma"), inputs.manifest, inputs.files()))
    study_id = uuid.uuid4().hex
    waiting = enumerate(pairs)
    submitted: dict[str, Sequence[Job]] = {}
    finishing: Any = as_completed(loop=client.loop)  # type: ignore[no-untyped-call]

    def top_up() -> None:
        # Few tasks at a time keep the pairs in order, and with that the workers on one map.
        room = 2 * max(1, len(client.nthreads())) - len(submitted)
        for position, jobs in itertools.islice(waiting, max(0, room)):
            key = f"cdsma-pair-{study_id}{jobs[0].pair.number}"
            task = (study_id, parcel, _pack(list(jobs)))
            finishing.add(client.submit(_run_pair, *task, key=key, priority=-position))
            submitted[key] = jobs

    try:
        if not client.nthreads():
            warn("The scheduler has no workers yet. Waiting for one.")
        top_up()
        for future in finishing:
            jobs = submitted.pop(future.key)
            try:
                reply = msgspec.msgpack.decode(zlib.decompress(future.result()), type=_Reply)
            except KilledWorker:
                error = "Every Dask worker that tried this pair died."
                failed = (new_run(job, inputs.plan(job.pair, job.arm), error) for job in jobs)
                reply = _Reply([_Done(run, {}) for run in failed])
            except Exception as error:  # Whatever a worker raised, or the scheduler is gone.
                raise _cluster_failure(error) from error
            if reply.refusal:
                raise InputError(reply.refusal)
            for job, done in zip(jobs, reply.done, strict=True):
                if done.files:
                    _unpack(done.files, folder.fresh_run_folder(job.folder_name))
                yield done.run
            future.release()
            if client.status == "running":
                top_up()
            elif not submitted:
                raise _cluster_failure(ConnectionError("the scheduler is gone"))
    finally:
        if client.status == "running" and not submitted:
            with contextlib.suppress(OSError):
                client.run(_end_study, study_id, on_error="ignore")


def _cluster_failure(error: Exception) -> RunError:
    return RunError(
        f"The Dask cluster failed: {type(error).__name__}: {error}\nCheck that the scheduler is "
        "up and has cdsma installed, as must every worker. The same command resumes the study."
    )


def _pack(value: object) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(value))


def _unpack(files: Files, folder: Path) -> None:
    for name, content in files.items():
        if _RUN_FILE.fullmatch(name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_file(folder / name, content)
    give_to_caller(folder)


class _Worker:
    """What a worker process keeps between pairs: one study's inputs, and its lab."""

    def __init__(self) -> None:
        self._lock = threading.RLock()  # One lab at a time, however many threads there are.
        self._study_id: str | None = None
        self._held = contextlib.ExitStack()
        self._timer: threading.Timer | None = None
        self._runner: Runner

    def run_pair(self, study_id: str, parcel: bytes, jobs: list[Job], name: str) -> _Reply:
        with self._lock:
            if self._timer:
                self._timer.cancel()
            try:
                if study_id != self._study_id:
                    self._begin(study_id, parcel, jobs[0].pair)
                return _Reply([self._run(job, name) for job in jobs])
            except InputError as error:
                return _Reply(refusal=f"The Dask worker {name} cannot run this study. {error}")
            finally:
                self._timer = threading.Timer(_IDLE_S, self._end_if_idle)
                self._timer.daemon = True
                self._timer.start()

    def end(self, study_id: str | None) -> None:
        with self._lock:
            if study_id == self._study_id:
                self._study_id = None
                self._held.close()

    def _end_if_idle(self) -> None:
        with self._lock:
            if threading.current_thread() is self._timer:
                self.end(self._study_id)

    def _begin(self, study_id: str, packed: bytes, pair: Pair) -> None:
        self.end(self._study_id)
        parcel = msgspec.msgpack.decode(zlib.decompress(packed), type=_Parcel)
        if parcel.version != version("cdsma"):
            raise InputError(f"It has cdsma {version('cdsma')}. Install {parcel.version} there.")
        check_machine(parcel.manifest, parcel.files, [pair])
        inputs = self._held.enter_context(scratch_inputs(parcel.manifest, parcel.files))
        self._runner = self._held.enter_context(contextlib.closing(Runner(inputs)))
        self._study_id = study_id

    def _run(self, job: Job, name: str) -> _Done:
        with tempfile.TemporaryDirectory(prefix="cdsma-", ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch, "run")
            run = self._runner.run(job, lambda _: folder)
            run.worker = name
            if run.error is not None:
                run.error = run.error.replace(str(folder), f"runs/{job.folder_name}")
            files = {
                str(path.relative_to(folder)): path.read_bytes()
                for path in folder.rglob("*")
                if path.is_file() and path.stat().st_size <= _LARGEST_FILE
            }
        return _Done(run, files)


_WORKER = _Worker()


def _run_pair(study_id: str, parcel: bytes, jobs: bytes) -> bytes:
    from distributed import get_worker

    worker = get_worker()
    name = worker.name if isinstance(worker.name, str) else worker.address
    decoded = msgspec.msgpack.decode(zlib.decompress(jobs), type=list[Job])
    return _pack(_WORKER.run_pair(study_id, parcel, decoded, name))


async def _end_study(study_id: str) -> None:
    """Dask runs this on the worker's event loop, which must not wait for a lab."""
    await asyncio.to_thread(_WORKER.end, study_id)
