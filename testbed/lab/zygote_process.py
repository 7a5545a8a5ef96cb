"""The process that forks the daemons."""

import os
import socket
import subprocess
import threading
from pathlib import Path

from cdsma.errors import RunError
from testbed.lab.python import module_command
from testbed.network import namespaces


class Zygote:
    def __init__(self, logs: Path) -> None:
        self.log = logs / "daemons.log"
        self._lock = threading.Lock()
        self._socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        # As it loads, Scapy dissects every interface in sight.
        with theirs, namespaces.scratch(), self.log.open("ab") as log:
            self._process = subprocess.Popen(
                module_command("host_daemon.zygote", theirs.fileno()),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[theirs.fileno()],
                env={**os.environ, "MALLOC_ARENA_MAX": "1"},
            )

    def fork(self, config: bytes) -> tuple[int, socket.socket]:
        """Start a daemon. Returns its process id and its control socket."""
        ours, theirs = socket.socketpair()
        with self._lock, theirs:
            try:
                socket.send_fds(self._socket, [config], [theirs.fileno()])
                return int(self._socket.recv(32)), ours
            except (OSError, ValueError):
                ours.close()
                raise RunError(f"A daemon could not be started: {self.last_words()}") from None

    def last_words(self) -> str:
        return self.log.read_text(errors="replace").strip().rpartition("\n")[2]
