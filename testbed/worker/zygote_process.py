"""The process that forks the daemons."""

import os
import socket
import subprocess
import threading
from pathlib import Path

from cdsma.errors import RunError
from host_daemon.control import DaemonConfig, frame
from testbed.interpreter import module_command
from testbed.network import namespaces
from testbed.network.programs import last_words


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

    def fork(self, config: DaemonConfig) -> tuple[int, socket.socket]:
        """Start a daemon. Returns its process id and its control socket."""
        ours, theirs = socket.socketpair()
        try:
            with self._lock, theirs:
                socket.send_fds(self._socket, [b"fork"], [theirs.fileno()])
                pid = int(self._socket.recv(32))
            ours.sendall(frame(config))
        except (OSError, ValueError):
            ours.close()
            raise RunError(f"A daemon could not be started: {last_words(self.log)}") from None
        return pid, ours
