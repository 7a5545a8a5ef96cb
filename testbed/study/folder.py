"""A study's folder, which a kill or a full disk at any moment leaves fit to resume."""

import contextlib
import fcntl
import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from cdsma.errors import InputError
from testbed.record.ownership import give_to_caller, make_folder
from testbed.study.copies import Files
from testbed.study.design import Study, check_study, pair_of
from testbed.study.inputs import Inputs
from testbed.study.records import STUDY_FORMAT, Manifest, RunRecord

_MANIFEST, _LOG = "study.json", "runs.jsonl"
_Stored = TypeVar("_Stored", Manifest, RunRecord)


class _Version(msgspec.Struct):
    format: int


def default_path(study: Study) -> Path:
    """The same for the same study, which is how the same command resumes it."""
    name = Path(study.cases[0].topology).name.partition(".")[0]
    # Defaults are left out, so that a release with a new option finds the same folder.
    settings = [_without_defaults(part) for part in (study, *study.cases)]
    digest = hashlib.sha256(msgspec.json.encode(settings, order="sorted")).hexdigest()
    return Path("studies", f"{re.sub(r'[^A-Za-z0-9]+', '-', name)[:40].strip('-')}-{digest[:8]}")


def _without_defaults(part: msgspec.Struct) -> dict[str, object]:
    return {
        field.name: getattr(part, field.name)
        for field in msgspec.structs.fields(part)
        if field.name != "cases" and getattr(part, field.name) != field.default
    }


def write_file(path: Path, content: bytes) -> None:
    """Write the whole file or leave the old one. A link in its place is replaced, not followed."""
    partial = path.with_name(f".{path.name}.part")
    partial.unlink(missing_ok=True)
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def own_folder(path: Path) -> Path:
    """Make a subfolder. Under sudo, a link there would have root write wherever it points."""
    if path.is_symlink():
        raise InputError(f"{path} is a link. Remove it, or put a folder in its place.")
    make_folder(path)
    return path


class StudyFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._log: int | None = None

    def exists(self) -> bool:
        return os.path.isfile(self.path / _MANIFEST)

    def manifest(self) -> Manifest:
        file = self.path / _MANIFEST
        manifest = _decode(file.read_bytes(), Manifest, str(file))
        if not 0 < len(manifest.cases) == len(manifest.study.cases):
            raise InputError(f"{file} is damaged: its cases do not match its settings.")
        try:
            check_study(manifest.study)
        except InputError as error:
            raise InputError(f"{file} is damaged: {error}") from None
        return manifest

    def inputs(self) -> Inputs:
        return Inputs(self.manifest(), self.path / "inputs")

    def attempts(self) -> list[RunRecord]:
        """Every run in the order of saving. A last line that was cut short was never saved."""
        study, file = self.manifest().study, self.path / _LOG
        runs = []
        for number, line in enumerate(file.read_bytes().split(b"\n")[:-1], 1):
            if not line.strip():
                continue
            run = _decode(line, RunRecord, f"{file}, line {number}")
            planned = 0 < run.pair <= study.runs * len(study.cases)
            planned &= any(run.arm == arm.key for arm in study.arms)
            pair = pair_of(study, run.pair)
            if not planned or (run.case, run.seed) != (pair.case + 1, pair.seed):
                raise InputError(f"{file}, line {number} is a run of another study. Remove it.")
            runs.append(run)
        return runs

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Make the folder if need be, and keep other commands from adding runs to it."""
        try:
            make_folder(self.path)
            self._check_unused()
            flags = os.O_RDWR | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW
            self._log = os.open(self.path / _LOG, flags, 0o666)
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror}. Choose another folder with --out."
            ) from None
        try:
            try:
                fcntl.flock(self._log, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"Another command is running the study in {self.path}. Wait for it, or stop it."
                ) from None
            os.ftruncate(self._log, (self.path / _LOG).read_bytes().rfind(b"\n") + 1)
            yield
        finally:
            os.close(self._log)
            self._log = None

    def _check_unused(self) -> None:
        """A start that was cut short leaves an empty log, and perhaps some inputs."""
        names = set(os.listdir(self.path))
        if self.exists() or not names:
            return
        ours = {_LOG, "inputs", f".{_MANIFEST}.part"}
        if _LOG not in names or not names <= ours or (self.path / _LOG).stat().st_size:
            raise InputError(
                f"{self.path} holds other files and no study. Choose a new folder with --out."
            )

    def save(self, manifest: Manifest, files: Files) -> None:
        """The manifest comes last: with it, the folder is a study."""
        for name, content in files.items():
            write_file(own_folder(self.path / "inputs") / name, content)
        write_file(self.path / _MANIFEST, msgspec.json.format(msgspec.json.encode(manifest)))
        for name in ("inputs", _MANIFEST, _LOG):
            give_to_caller(self.path / name)

    def append(self, run: RunRecord) -> None:
        """Returns once the run is on the disk."""
        assert self._log is not None, "only while writing"
        line = memoryview(msgspec.json.encode(run) + b"\n")
        while line:
            line = line[os.write(self._log, line) :]
        os.fsync(self._log)

    def fresh_run_folder(self, name: str) -> Path:
        """Where a run's own folder goes. What is there is from a run that never finished."""
        path = own_folder(self.path / "runs") / name
        if path.is_symlink():
            path.unlink()
        elif path.exists():
            shutil.rmtree(path)
        return path


def _decode(content: bytes, kind: type[_Stored], where: str) -> _Stored:
    try:
        version = msgspec.json.decode(content, type=_Version).format
        if version > STUDY_FORMAT:
            raise InputError(
                f"{where} has format {version}, and this cdsma reads up to {STUDY_FORMAT}. "
                "Upgrade cdsma."
            )
        return msgspec.json.decode(content, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        fix = "Remove the line, and that run is done again" if kind is RunRecord else "Restore it"
        raise InputError(f"{where} is damaged: {error}. {fix}.") from None
