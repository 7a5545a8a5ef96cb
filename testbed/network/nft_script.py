"""nftables rules as a script for ``nft``, for those of faults and of a process's move.

The rules that every node has go over netlink instead: see ``host_daemon.nftables``.
"""

import contextlib
import os
import re
import subprocess
import threading
from typing import TextIO

from host_daemon.nftables import RulesRefused
from testbed.network.programs import as_file, find_program


def load(feature: str, script: str, *, hurry: bool = False) -> None:
    """Apply the script in this thread's namespace, all or nothing. Raises ``RulesRefused``.

    ``nft`` takes twice as long to exit as to load, while the kernel frees the old rules. With
    ``hurry`` this returns as soon as the new ones are in force.
    """
    command = [find_program("nft"), "-f", "-"]
    with as_file(script) as source, as_file("") as errors:
        if hurry:
            status = _until_echoed(command, source, errors)
        else:
            status = subprocess.run(command, stdin=source, stdout=errors, stderr=errors).returncode
        if status:
            errors.seek(0)
            said = re.search(r"Error: (?:Could not process rule: )?(.*)", errors.read())
            raise RulesRefused(feature, said[1] if said else f"nft ended with status {status}")


def _until_echoed(command: list[str], source: TextIO, errors: TextIO) -> int:
    """``nft`` echoes the rules once they are in force, and only to a terminal without delay."""
    screen, terminal = os.openpty()
    with open(terminal, "wb") as output:
        echoing = [command[0], "--echo", *command[1:]]
        process = subprocess.Popen(echoing, stdin=source, stdout=output, stderr=errors)

    def echoes() -> bool:
        with contextlib.suppress(OSError):  # which is how a terminal ends
            return bool(os.read(screen, 1 << 16))
        return False

    def finish() -> int:
        while echoes():
            pass
        os.close(screen)
        return process.wait()

    if not echoes():
        return finish()
    threading.Thread(target=finish, daemon=True).start()
    return 0
