"""``cdsma shell``: joins this terminal to Mininet's CLI inside a lab."""

import contextlib
import fcntl
import os
import select
import signal
import socket
import sys
import termios
import threading
import tty
from collections.abc import Iterator
from concurrent.futures import Future

from testbed.cli.attach import LabName, attach


def shell(name: LabName = None) -> None:
    """Open Mininet's own CLI on the running network. Reads a script if one is piped in."""
    lab = attach(name)
    session: Future[None] = Future()
    with _terminal() if sys.stdin.isatty() else _pipe() as (near, far, source):

        def converse() -> None:
            try:
                lab.shell((far if source is None else source, far, far))
                session.set_result(None)
            except Exception as failure:
                session.set_exception(failure)
            finally:
                os.close(far)

        threading.Thread(target=converse, daemon=True).start()
        _relay(near, typed=source is None)
    session.result()


_Ends = Iterator[tuple[int, int, int | None]]
"""Our end, the session's end, and what the session reads if that is not its end."""


@contextlib.contextmanager
def _terminal() -> _Ends:
    """A terminal of the session's own, since Ctrl-C in ours can only reach this process."""
    near, far = os.openpty()

    def copy_size(*_: object) -> None:
        fcntl.ioctl(near, termios.TIOCSWINSZ, fcntl.ioctl(0, termios.TIOCGWINSZ, bytes(8)))

    copy_size()
    signal.signal(signal.SIGWINCH, copy_size)
    before = termios.tcgetattr(0)
    termios.tcsetattr(far, termios.TCSANOW, before)
    tty.setraw(0, termios.TCSADRAIN)
    try:
        yield near, far, None
    finally:
        termios.tcsetattr(0, termios.TCSADRAIN, before)


@contextlib.contextmanager
def _pipe() -> _Ends:
    """The session writes through us, and so notices when we are gone."""
    near, far = socket.socketpair()
    with near:
        yield near.fileno(), far.detach(), 0


def _relay(near: int, *, typed: bool) -> None:
    with contextlib.suppress(OSError):  # how a terminal says that its other end has closed
        while True:
            ready = select.select([near, 0] if typed else [near], [], [])[0]
            if near in ready:
                if not (data := os.read(near, 1 << 16)):
                    return
                sys.stdout.buffer.write(data)
                sys.stdout.buffer.flush()
            else:
                os.write(near, os.read(0, 1024) or b"\x04")
