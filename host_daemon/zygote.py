"""Loads Scapy and the daemon's code once, and forks a daemon for each request.

Forked daemons share that memory and start in milliseconds. A request carries the daemon's end of
its control socket, and the answer is the daemon's process id.
"""

import concurrent.futures.thread  # noqa: F401  # loaded here so that daemons share it
import gc
import os
import signal
import socket
import sys
import traceback

from scapy.config import conf
from scapy.data import MANUFDB

conf.route_autoload = False  # Scapy only counts here, and would read the routes as it loads.
MANUFDB.d.clear()  # The makers of network cards. What loads next takes their 8 MB.

from host_daemon import daemon, linux, meter  # noqa: E402


def serve(requests: socket.socket) -> None:
    meter.precompile()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    # A collection writes to every object that it visits, which would unshare their pages.
    gc.freeze()
    linux.trim_heap()
    while True:
        data, descriptors, _, _ = socket.recv_fds(requests, 16, 1)
        if not data:
            return
        if (pid := os.fork()) == 0:
            try:
                requests.close()
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                os.set_inheritable(descriptors[0], False)
                daemon.run(socket.socket(fileno=descriptors[0]))
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(0)
        os.close(descriptors[0])
        requests.send(str(pid).encode())


def main() -> None:
    serve(socket.socket(fileno=int(sys.argv[1])))
