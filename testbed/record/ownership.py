"""Under sudo, what a command writes belongs to the user who called."""

import contextlib
import os
import stat
from pathlib import Path


def make_folder(path: Path) -> None:
    """Make a folder and its missing parents, and give each new one to the caller."""
    missing = [folder for folder in (path, *path.parents) if not os.path.lexists(folder)]
    path.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        give_to_caller(folder)


def give_to_caller(path: Path) -> None:
    """Hand over a file, or a folder and all in it. Does nothing unless run by sudo.

    The caller may be able to write there, so no link, soft or hard, is followed: it could lead to
    a file that is not ours to give.
    """
    uid, gid = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if os.geteuid() == 0 and uid.isdecimal() and gid.isdecimal():
        _give(str(path), None, int(uid), int(gid))


def _give(name: str, parent: int | None, uid: int, gid: int) -> None:
    # An entry may be gone or be a link, and some shared folders have no owners to change.
    with contextlib.suppress(OSError):
        fd = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=parent)
        try:
            found = os.fstat(fd)
            is_folder = stat.S_ISDIR(found.st_mode)
            for child in os.listdir(fd) if is_folder else ():
                _give(child, fd, uid, gid)
            is_plain_file = stat.S_ISREG(found.st_mode) and found.st_nlink == 1
            if found.st_uid == 0 and (is_folder or is_plain_file):
                os.fchown(fd, uid, gid)
        finally:
            os.close(fd)
