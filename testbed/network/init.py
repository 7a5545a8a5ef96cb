"""The first process of a sandbox. When it ends, the kernel removes everything else.

It makes the private mounts, starts the real program, reaps orphans, and ends as soon as that
program or the sandbox's creator does.
"""

import os
import select
import signal
import sys

from host_daemon import linux

RUNTIME_DIR = "/run/cdsma"
NAMESPACE_DIR = "/run/netns"
SWITCH_SOCKET_DIR = "/run/openvswitch"
TEMPORARY_DIR = f"{RUNTIME_DIR}/tmp"
"""``TMPDIR`` in a lab. ``/tmp`` itself stays the machine's, since users share files through it."""

_MEMORY_DIR, _QUEUE_DIR = "/dev/shm", "/dev/mqueue"
_MACHINES_MEMORY_DIR = f"{RUNTIME_DIR}/machine-shm"
# Users' own files can be under these parts of /run, so they stay visible.
_SHARED = ("/run/media", "/run/user")
_FORWARDED = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def _make_mounts() -> None:
    linux.mount("none", "/", flags=linux.MS_REC | linux.MS_SLAVE)
    linux.mount("proc", "/proc", "proc")
    linux.mount("sysfs", "/sys", "sysfs")
    shared = {path: os.open(path, os.O_PATH) for path in _SHARED if os.path.isdir(path)}
    if has_memory_dir := os.path.isdir(_MEMORY_DIR):
        shared[_MACHINES_MEMORY_DIR] = os.open(_MEMORY_DIR, os.O_PATH)
    # All of /run is replaced, so not even an empty mount point is left on the machine.
    linux.mount("tmpfs", "/run", "tmpfs", options="mode=755")
    for path in (RUNTIME_DIR, NAMESPACE_DIR, SWITCH_SOCKET_DIR, *shared):
        os.mkdir(path)
    for path, descriptor in shared.items():
        linux.mount(f"/proc/self/fd/{descriptor}", path, flags=linux.MS_BIND | linux.MS_REC)
        os.close(descriptor)
    os.mkdir(TEMPORARY_DIR)
    os.chmod(TEMPORARY_DIR, 0o1777)
    if has_memory_dir:
        os.makedirs(os.path.realpath(_MEMORY_DIR), exist_ok=True)  # it can be a link into /run
        linux.mount("tmpfs", _MEMORY_DIR, "tmpfs")
        share_folders_in_memory()
    if os.path.ismount(_QUEUE_DIR):
        linux.mount("mqueue", _QUEUE_DIR, "mqueue")


def share_folders_in_memory() -> None:
    """Show the folders that the machine's ``/dev/shm`` has by now, such as one for results.

    Programs keep their shared memory in files beside those, and that is the lab's own.
    """
    if not os.path.isdir(_MACHINES_MEMORY_DIR):
        return
    for entry in os.scandir(_MACHINES_MEMORY_DIR):
        inside = f"{_MEMORY_DIR}/{entry.name}"
        if entry.is_dir(follow_symlinks=False) and not os.path.exists(inside):
            os.mkdir(inside)
            try:
                linux.mount(entry.path, inside, flags=linux.MS_BIND | linux.MS_REC)
            except FileNotFoundError:  # its owner has just removed it
                os.rmdir(inside)


def _close_all_but(kept: set[int]) -> None:
    """Drop our copies of the program's descriptors, so that its peers see it close them."""
    first = 3
    for descriptor in [*sorted(kept), max(map(int, os.listdir("/proc/self/fd"))) + 1]:
        os.closerange(first, descriptor)
        first = descriptor + 1


def _supervise(program: int, lifeline: set[int]) -> int:
    signalled, wake = os.pipe2(os.O_NONBLOCK)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    for number in _FORWARDED:
        signal.signal(number, lambda received, _: os.kill(program, received))
    poller = select.poll()
    for descriptor in (signalled, *lifeline):
        poller.register(descriptor, select.POLLIN)
    while True:
        pid, status = os.waitpid(-1, os.WNOHANG)
        if pid == program:
            code = os.waitstatus_to_exitcode(status)
            return code if code >= 0 else 128 - code
        if pid == 0:
            if any(descriptor in lifeline for descriptor, _ in poller.poll()):
                return 1
            os.read(signalled, 4096)


def main() -> None:
    """Arguments: a pipe for start-up errors, the creator's pidfd or ``-``, then the program."""
    errors, creator, *argv = sys.argv[1:]
    if os.getpid() != 1:
        sys.exit("This program only runs as the first process of a sandbox.")
    lifeline = set() if creator == "-" else {int(creator)}
    for descriptor in (int(errors), *lifeline):
        os.set_inheritable(descriptor, False)
    try:
        _make_mounts()
        program = os.posix_spawnp(argv[0], argv, os.environ, setsigdef=[signal.SIGPIPE])
    except OSError as error:
        os.write(int(errors), str(error).encode(errors="replace"))
        os._exit(1)
    _close_all_but(lifeline)
    os._exit(_supervise(program, lifeline))
