"""The shell in which Mininet's CLI and ``Node.cmd`` run a node's commands.

It starts when first needed. Mininet reads a shell only while a command runs, and takes the bytes 1
and 127 in any output for signals of its own. Here, no output can block or confuse it.
"""

import codecs
import contextlib
import os
import re
import secrets
import select
import shlex
import threading
from collections import deque
from typing import Any

from mininet.node import Node

KEPT_READS = 256
"""How much of what background jobs print between two commands is kept."""

_TOKEN = secrets.token_hex(6)
# Mininet waits for a 127 from a new shell. Bash expands the escapes, so `env` prints no prompt.
_PS1 = rf"\037{_TOKEN}:$!\177"
_PROMPT = re.compile(rf"\x1f{_TOKEN}:(\d*)\x7f")
_START_OF_PROMPT = re.compile(r"\x1f[0-9a-f:]{0,24}\Z")
_PID_LINE = re.compile(r"\A\x01(\d+)\r\n")
_JOB_LINE = re.compile(r"^\[\d+\] \d+\r\n", re.MULTILINE)


class ShellNode(Node):  # type: ignore[misc]
    """A node in a named namespace."""

    namespace: str
    shell: Any
    waiting: bool
    lastPid: int | None
    _shell_wanted = False
    _pid: int | None = None

    @classmethod
    def setup(cls) -> None:
        """``check_machine`` has looked for the programs."""

    @property
    def pid(self) -> int | None:
        self._need_shell()
        return self._pid

    @pid.setter
    def pid(self, value: int | None) -> None:
        self._pid = value

    def startShell(self, mnopts: str | None = None) -> None:
        if not self._shell_wanted:
            return
        self.decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._held = ""
        self._unread: deque[str] = deque(maxlen=KEPT_READS)
        self._turn = threading.Condition()
        in_namespace, self.inNamespace = self.inNamespace, False  # type: ignore[has-type]
        try:
            super().startShell(mnopts)
        finally:
            self.inNamespace = in_namespace
        for job in (self._read_between_commands, self._end_command_at_exit):
            threading.Thread(target=job, args=[self.shell], daemon=True).start()

    def cmd(self, *args: Any, **kwargs: Any) -> Any:
        self._need_shell()
        return super().cmd(*args, **kwargs)

    def sendCmd(self, *args: Any, printPid: bool = False, **_: Any) -> None:
        self._need_shell()
        assert not self.waiting, f"{self.name} is still running a command"
        words = args[0] if len(args) == 1 and isinstance(args[0], list) else args
        self.lastCmd = command = " ".join(map(str, words)).strip()
        self._in_background = command.endswith("&")
        self._prints_pid = printPid and not self._in_background
        with self._turn:
            self.lastPid, self.waiting = None, True
        # Under eval, an unclosed quote is an error and not a wait for more lines.
        self.write(f"eval {shlex.quote('mnexec -p ' * self._prints_pid + command)}\n")

    def monitor(self, timeoutms: int | None = None, findPid: bool = True) -> str:
        """What the command has printed since the last call. ``waiting`` says if it still runs."""
        if not self.pollOut.poll(timeoutms):
            return ""
        with self._turn:
            text = self._read_now()
            if self._prints_pid and (pid := _PID_LINE.match(text)):
                self.lastPid, text = int(pid[1]), text[pid.end() :]
            if prompt := _PROMPT.search(text):
                if self._in_background and prompt[1]:
                    self.lastPid = int(prompt[1])
                self.waiting = False
                self._turn.notify()
        text = _PROMPT.sub("", text)
        return _JOB_LINE.sub("", text) if self._in_background else text

    def take_unread(self) -> str:
        """What background jobs have printed while no command ran."""
        if not self._shell_wanted:
            return ""
        with self._turn:
            text, full = "".join(self._unread), len(self._unread) == KEPT_READS
            self._unread.clear()
        return f"[{self.name}: earlier output left out]\n" * full + _PROMPT.sub("", text)

    def _shell_prefix(self) -> list[str]:
        return ["ip", "netns", "exec", self.namespace]

    def _need_shell(self) -> None:
        if not self._shell_wanted or (self.shell and self.shell.poll() is not None):
            self._shell_wanted, self.shell = True, None
            self.startShell()

    def _popen(self, cmd: list[str], **params: Any) -> Any:
        if self.shell is None:  # Every later process is attached to the shell.
            words = (f"PS1={_PS1}" if word.startswith("PS1=") else word for word in cmd)
            # Scripts read its output, which a recent `ip` would colour, since it goes to a pty.
            cmd = [*self._shell_prefix(), "env", "NO_COLOR=1", *words]
        return super()._popen(cmd, **params)

    def _read_now(self) -> str:
        if not any(flags & select.POLLIN for _, flags in self.pollOut.poll(0)):
            return ""
        text: str = self._held + self.decoder.decode(os.read(self.master, 4096))
        cut = found.start() if (found := _START_OF_PROMPT.search(text)) else len(text)
        self._held = text[cut:]
        return text[:cut]

    def _read_between_commands(self, shell: object) -> None:
        """A job whose output nobody read would stop as soon as the terminal was full."""
        turn, readable = self._turn, select.poll()
        readable.register(self.master, select.POLLIN)
        while readable.poll()[0][1] == select.POLLIN:
            with turn:
                turn.wait_for(lambda: not self.waiting)
                if self.shell is not shell:
                    return
                if text := self._read_now():
                    self._unread.append(text)

    def _end_command_at_exit(self, shell: Any) -> None:
        """After `exit`, the next command starts a new shell."""
        terminal = self.slave
        shell.wait()
        with contextlib.suppress(OSError):
            os.write(terminal, f"\x1f{_TOKEN}:\x7f".encode())

    def __repr__(self) -> str:
        interfaces = ",".join(f"{each.name}:{each.IP()}" for each in self.intfList())
        return f"<{type(self).__name__} {self.name}: {interfaces} pid={self._pid}>"
