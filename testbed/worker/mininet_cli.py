"""Mininet's CLI on a running network.

The CLI takes over its process's terminal, signals and standard streams. So each session is a fork
of the lab's worker, with its own copy of the Mininet objects and its own node shells. What would
change the topology is sent back to the worker, so that routes and scores follow.
"""

import contextlib
import fcntl
import logging
import os
import re
import select
import signal
import socket
import sys
import termios
import traceback
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import msgspec
from mininet.cli import CLI
from mininet.log import OUTPUT, error, lg, output

from cdsma.errors import InputError, RunError
from testbed.network import Network
from testbed.spec import actions
from testbed.spec.settings import LINK_OPTIONS

_LONGEST_MESSAGE = 1 << 16

_QUOTED_OR_COMMENT = re.compile(r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.|(?P<comment>(?<!\S)#)""")

_FIXED = "A lab's nodes and links are those of its map. Edit the map, and start another lab."
_NOT_HERE = {
    **dict.fromkeys(("addHost", "addSwitch", "addRouter", "addLink", "addNAT"), _FIXED),
    **dict.fromkeys(("delHost", "delSwitch", "delNode"), "Use `cdsma event crash-node`."),
    **dict.fromkeys(("delLink", "delLinkBetween"), "Use `link rA rB down`."),
    **dict.fromkeys(("addController", "delController"), "The lab's Ryu app is its controller."),
    **dict.fromkeys(("start", "build"), "The network is running."),
    "stop": "Use `exit`, and then `cdsma down`.",
}
"""Methods of ``net`` that would change the lab behind its back, and what to do instead."""


def run_shell(
    network: Network,
    names: list[str],
    fds: Sequence[int],
    folder: str,
    apply: Callable[[actions.Action], object],
) -> None:
    """Run a session on these input, output and error descriptors, until it ends or they close."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with ours:
        with theirs, warnings.catch_warnings():
            # The child uses nothing that the worker's other threads could be holding.
            warnings.simplefilter("ignore", DeprecationWarning)
            if (child := os.fork()) == 0:
                try:
                    _leave_the_worker(fds, theirs.fileno())
                    with contextlib.suppress(OSError):  # such as one that the sandbox covers
                        os.chdir(folder)
                    _Shell(network, names, theirs)
                except SystemExit:
                    pass
                except BaseException:
                    traceback.print_exc()
                finally:
                    os._exit(0)
        try:
            _serve(ours, fds[1], apply)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child, signal.SIGHUP)
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _serve(session: socket.socket, screen: int, apply: Callable[[actions.Action], object]) -> None:
    waiting = select.poll()
    waiting.register(session, select.POLLIN)
    waiting.register(screen, 0)  # only its hanging up
    while screen not in dict(waiting.poll()) and (data := session.recv(_LONGEST_MESSAGE)):
        try:
            apply(msgspec.json.decode(data, type=actions.Action))
        except (InputError, RunError) as refusal:
            session.send(f"{refusal}\n".encode())
        else:
            session.send(b"\n")


def _leave_the_worker(fds: Sequence[int], keep: int) -> None:
    os.setsid()
    for target, source in enumerate(fds):
        os.dup2(source, target)
    # Covered rather than closed: objects of the worker's still own these numbers.
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor in set(map(int, os.listdir("/proc/self/fd"))) - {0, 1, 2, keep, nothing}:
        os.dup2(nothing, descriptor, inheritable=False)
    with contextlib.suppress(OSError):  # not a terminal, or another session's
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    sys.stdin, sys.stdout, sys.stderr = (
        open(number, mode, 1, "utf-8", "replace", closefd=False)  # noqa: SIM115
        for number, mode in enumerate("rww")
    )
    handler = logging.StreamHandler(sys.stdout)
    handler.terminator = ""
    lg.handlers, lg.propagate = [handler], False
    lg.setLevel(OUTPUT)


def _refuse(why: str, *_: object, **__: object) -> None:
    raise InputError(why)


class _Shell(CLI):  # type: ignore[misc]
    def __init__(self, network: Network, names: list[str], worker: socket.socket) -> None:
        self._names, self._worker = names, worker
        network.mininet.set_link, network.mininet.change_link = self._set_link, self._change_link
        for method, why in _NOT_HERE.items():
            setattr(network.mininet, method, partial(_refuse, why))
        # A command that runs at a node is given the keyboard, but not the rest of a script.
        keyboard = sys.stdin if sys.stdin.isatty() else open(os.pipe()[0])  # noqa: SIM115
        super().__init__(network.mininet, stdin=keyboard, stdout=sys.stdout)

    @classmethod
    def initReadline(cls) -> None:
        """Line editing, with no history file for root to leave behind."""
        with contextlib.suppress(ImportError):
            import readline  # noqa: F401

    def run(self) -> None:
        if self.isatty():
            output("Node number N is the host hN, the switch sN and the router rN. ")
            output("`names` lists them, and `exit` leaves the lab up.\n")
            super().run()
        else:
            self._run_script(sys.stdin)

    def _run_script(self, lines: Iterable[str]) -> bool:
        return any(self.onecmd(self.precmd(line.strip())) for line in lines)

    def precmd(self, line: str) -> str:
        """Mininet would also take a # within a word or within quotes for a comment."""
        found = (each for each in _QUOTED_OR_COMMENT.finditer(line) if each["comment"])
        return line[: comment.start()] if (comment := next(found, None)) else line

    def default(self, line: str) -> None:
        if (node := self.mn.nameToNode.get(self.parseline(line)[0])) is not None:
            output(node.take_unread())
        super().default(line)

    def onecmd(self, line: str) -> object:
        try:
            return super().onecmd(line)
        except Exception as failure:  # Mininet raises plain ones, which would end the session
            error(f"{failure}\n")
            return None

    def do_names(self, _line: str) -> None:
        """List each node's host, switch and router, with the node's name on the map."""
        for number, name in enumerate(self._names):
            output(f"h{number} s{number} r{number}  {name}\n")

    def do_source(self, line: str) -> bool:
        """Read commands from a file.
        Usage: source FILE"""
        if not line:
            raise InputError("usage: source FILE")
        try:
            with open(os.path.expanduser(line), encoding="utf-8-sig", errors="replace") as script:
                lines = script.readlines()
        except OSError as failure:
            raise InputError(f"Cannot read {line}: {failure.strerror}.") from None
        return self._run_script(lines)

    def do_sh(self, line: str) -> None:
        """Run a shell command in the lab, outside any node.
        Usage: sh COMMAND"""
        if line.startswith(("ovs-vsctl", "ovs-appctl")):
            raise InputError(f"Switches do not share one Open vSwitch. Ask one of them: s0 {line}")
        if line.startswith("ovs-ofctl") and "OpenFlow13" not in line:
            line = line.replace("ovs-ofctl", "ovs-ofctl -O OpenFlow13", 1)
        super().do_sh(line)

    def do_xterm(self, _line: str) -> None:
        """A lab cannot reach your display. Use `cdsma exec NODE -- bash` in another terminal."""
        error(f"{self.do_xterm.__doc__}\n")

    do_gterm = do_x = do_xterm

    def do_switch(self, line: str) -> None:
        """Stop a switch, or start it afresh.
        Usage: switch NAME start|stop"""
        name, _, verb = " ".join(line.split()).partition(" ")
        switch = self.mn.nameToNode.get(name)
        if switch not in self.mn.switches or verb not in ("start", "stop"):
            error("usage: switch sN start|stop\n")
        elif verb == "start":
            self._apply(actions.RestartSwitch(self._names[switch.number]))
        else:
            for bridge in switch.instance.bridges(switch.number):
                output(switch.cmd("ovs-vsctl --if-exists del-br", bridge))

    def _set_link(self, one: int, other: int, up: bool) -> None:
        kind = actions.RestoreLink if up else actions.CutLink
        self._apply(kind(self._names[one], self._names[other]))

    def _change_link(self, one: int, other: int, values: dict[str, float]) -> None:
        options = {LINK_OPTIONS[attribute].name: value for attribute, value in values.items()}
        self._apply(actions.SetLink(self._names[one], self._names[other], **options))

    def _apply(self, action: actions.Action) -> None:
        self._worker.send(msgspec.json.encode(action))
        error(self._worker.recv(_LONGEST_MESSAGE).decode().lstrip())
