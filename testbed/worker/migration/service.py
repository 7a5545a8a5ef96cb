"""The steps of a move, and how each is undone."""

import contextlib
import os
import select
import shutil
import signal
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cdsma.errors import RunError
from host_daemon import linux
from testbed.network import checkpoints, criu, namespaces
from testbed.network.init import NAMESPACE_DIR, RUNTIME_DIR
from testbed.record.results import ProcessMove
from testbed.spec.settings import Settings
from testbed.worker import user_service
from testbed.worker.handover import Handover, Surroundings
from testbed.worker.migration.precopy import has_system_v_memory, read_pages
from testbed.worker.migration.site import Closing, Site
from testbed.worker.migration.transfer import Transfer
from testbed.worker.server_sockets import await_listening, socket_files

IMAGES = Path(RUNTIME_DIR, "images")
"""In memory, with a folder for each node."""

# The first process of the server's PID namespace. It stays while any other does.
_FIRST = '/bin/sh -c "$0"; status=$?; while kill -0 -1 2>/dev/null; do sleep 1; done; exit $status'
_TRIAL = "trial"


class _Pause:
    """Times the steps in which the server is frozen."""

    def __init__(self, handover: Handover) -> None:
        self.steps_ms: dict[str, float] = {}
        self._handover = handover

    @contextlib.contextmanager
    def step(self, name: str) -> Iterator[None]:
        began = time.monotonic()
        try:
            if name != "undo":
                self._handover.check()
            self._handover.reached(name)
            yield
        finally:
            self.steps_ms[name] = round(1000 * (time.monotonic() - began), 1)


class MigratingService(user_service.UserService):
    """The server has a PID namespace of its own, so that its copy can exist before it has ended."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._sites: dict[int, Site] = {}
        self._process: int | None = None
        self._moving = False

    def start(self, lab: Surroundings, node: int) -> None:
        """Also raises ``InputError`` if CRIU cannot checkpoint and restore this server."""
        self._lab, log = lab, lab.logs / "service.log"
        checkpoints.set_up()
        site = self._sites[node] = Site(lab, node)

        def launch() -> user_service.Process:
            linux.unshare(linux.CLONE_NEWPID)
            return user_service.launch(
                site.namespace, ["/bin/sh", "-c", _FIRST, self._command], log
            )

        # A thread cannot undo unshare(), so one is spent on it.
        with ThreadPoolExecutor(1) as thread:
            self._first = thread.submit(launch).result()
        await_listening(site.namespace, self._port, self._first.poll, log)
        try:
            self._try_out(site, self._first.pid)
        except (RunError, OSError) as error:
            raise criu.refusal(str(error)) from None
        self._settle(site, self._first.pid)

    def failure(self) -> str | None:
        return user_service.EXITED if not self._moving and self._has_ended() else None

    def move(self, node: int, handover: Handover) -> None:
        """If it raises, the server goes on where it was."""
        if node == self._here.node:
            return handover.await_grant()
        if self._has_ended():
            raise RunError("the server has exited")
        old, pause = self._here, _Pause(handover)
        _check_movable(old, self._pid)
        self._tidy_up(keep=node)
        if node not in self._sites:
            self._sites[node] = Site(self._lab, node)
        new, error = self._sites[node], None
        with (
            contextlib.closing(Transfer(old.node, node, handover.check)) as transfer,
            _folder(old.node) as saved,
            _folder(node) as arrived,
        ):
            began, ahead = time.monotonic(), None
            try:
                handover.reached("precopy")
                transfer.send_ahead(read_pages(self._pid))
                ahead = transfer.bytes, time.monotonic()
                self._moving = True
                self._carry(old, new, handover, pause, transfer, (saved, arrived))
            except (RunError, OSError) as failure:
                error = str(failure)
                raise
            finally:
                self._moving = False
                if transfer.bytes:
                    precopy_bytes, ended = ahead or (transfer.bytes, time.monotonic())
                    move = ProcessMove(
                        source=self._lab.nodes[old.node],
                        target=self._lab.nodes[node],
                        bytes=transfer.bytes,
                        pause_ms=round(sum(pause.steps_ms.values()), 1),
                        steps_ms=pause.steps_ms,
                        precopy_bytes=precopy_bytes,
                        precopy_ms=round(1000 * (ended - began), 1),
                        error=error,
                    )
                    handover.record(move)
        return None

    def _carry(
        self,
        old: Site,
        new: Site,
        handover: Handover,
        pause: _Pause,
        transfer: Transfer,
        folders: tuple[Path, Path],
    ) -> None:
        closing = {node: site.closing() for node, site in self._sites.items() if site is not old}
        checkpoint = restore = None
        try:
            new.pass_on(old.node, silent=True)
            old.stop_accepting(closing, handover)
            with pause.step("checkpoint"):
                old.pause(new.node)
                with namespaces.inside(old.namespace):
                    checkpoint = checkpoints.checkpoint(self._pid, folders[0])
                checkpoint.await_hold(handover.check)
            with pause.step("transfer"):
                transfer.copy(*folders)
            with pause.step("restore"):
                with namespaces.inside(new.namespace):
                    restore = checkpoints.restore(folders[1])
                left_behind = old.closing()
                restore.await_hold(handover.check)
            with pause.step("switch"):
                handover.await_grant()
                checkpoint.check_holding()
                new.serve({**closing, old.node: left_behind})
                restore.complete()
                pid = checkpoints.restored_pid()
                old.release()
        except BaseException:
            with pause.step("undo") if pause.steps_ms else contextlib.nullcontext():
                self._undo(old, new, closing, checkpoint, restore)
            raise
        # Nothing below may bring the old copy back.
        assert self._process is not None
        with contextlib.suppress(ProcessLookupError):
            linux.pidfd_send_signal(self._process, signal.SIGKILL)
        self._settle(new, pid)
        with contextlib.closing(checkpoint), contextlib.closing(restore):
            old.pass_on(new.node)
            old.release()
            with contextlib.suppress(RunError):
                checkpoint.complete()
        self._first.poll()
        old.idle_since = time.monotonic()

    @staticmethod
    def _undo(
        old: Site,
        new: Site,
        closing: Closing,
        checkpoint: checkpoints.Job | None,
        restore: checkpoints.Job | None,
    ) -> None:
        """The copy ends before the server goes on. Each step is taken even if one before fails."""
        with contextlib.ExitStack() as last_first:
            last_first.callback(new.pass_on, old.node)
            last_first.callback(old.release)
            if checkpoint is not None:
                last_first.callback(checkpoint.close)
            last_first.callback(old.serve, closing)
            if restore is not None:
                last_first.callback(new.kill_processes)
                last_first.callback(restore.close)

    def _try_out(self, site: Site, pid: int) -> None:
        """Checkpoint the server and restore it out of all reach, then undo both."""
        _check_movable(site, pid)
        with contextlib.ExitStack() as undo:
            images = undo.enter_context(_folder(site.node))
            user_service.create_namespace(_TRIAL)
            undo.callback(namespaces.remove, _TRIAL)
            site.pause(site.node)
            undo.callback(site.serve, {})
            with namespaces.inside(site.namespace):
                checkpoint = undo.enter_context(
                    contextlib.closing(checkpoints.checkpoint(pid, images))
                )
            checkpoint.await_hold()
            with namespaces.inside(_TRIAL):
                restore = undo.enter_context(contextlib.closing(checkpoints.restore(images)))
            restore.await_hold()

    def _settle(self, site: Site, pid: int) -> None:
        before, self._here, self._pid = self._process, site, pid
        self._process = linux.pidfd_open(pid)
        if before is not None:
            os.close(before)
        # As under --migrate attach, `ip netns exec service` reaches the server's namespace.
        name = Path(NAMESPACE_DIR, user_service.NAMESPACE)
        name.unlink(missing_ok=True)
        name.symlink_to(site.namespace)

    def _has_ended(self) -> bool:
        if self._process is None:
            return False
        ending = select.poll()
        ending.register(self._process, select.POLLIN)
        return bool(ending.poll(0))

    def _tidy_up(self, keep: int) -> None:
        """Remove the sites that nothing needs. The switches have long pointed past them."""
        idle = [site for site in self._sites.values() if site is not self._here]
        idle.sort(key=lambda site: site.idle_since)
        for site in idle[:-1]:
            stale = time.monotonic() - site.idle_since > user_service.STRAGGLER_SECONDS
            if stale and site.node != keep and not site.closing():
                self._sites.pop(site.node).remove()


def _check_movable(site: Site, pid: int) -> None:
    if has_system_v_memory(pid):
        # The copy would share it with the server, and not carry it.
        raise RunError("It has System V shared memory, as PostgreSQL does, which cannot move")
    if files := socket_files(site.namespace):
        # All nodes see one file system, so restoring a copy would take the file from the server.
        raise RunError(f"It listens on the Unix socket {files[0]}, which cannot move")


@contextlib.contextmanager
def _folder(node: int) -> Iterator[Path]:
    folder = IMAGES / str(node) / "image"
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder)
