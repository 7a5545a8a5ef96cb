"""Each fault at each step of a process's move, for the real CRIU and for its stand-in.

The lab is a line of three nodes. The client is at 0, where the server starts, and the target is 2.
"""

import contextlib
import itertools
import os
import shlex
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cdsma.errors import RunError
from host_daemon import linux
from testbed.network.sandbox import enter_command
from testbed.record import events
from testbed.spec import actions
from testbed.worker.migration.service import IMAGES
from tests.support.waiting import wait_until

STEPS = ("checkpoint", "transfer", "restore", "switch")
FAULTS = ("kill", "cut", "fill")
CASES = list(itertools.product(FAULTS, STEPS))
LINE = {"topology": "grid:1x3", "start": "0", "migrate": "process"}
SOURCE, TARGET = "0", "2"
DISK = "32M"


def gated(folder, *criu):
    """A program for CDSMA_CRIU, which waits while a file is named after its job, or fails."""
    script = folder / "criu"
    script.write_text(
        f"#!/bin/sh\ncd {shlex.quote(str(folder))}\n"
        'while [ -e "./$1" ]; do sleep 0.02; done\n'
        '[ ! -e "./fail-$1" ] || { echo "Error (gate.c:1): as ordered"; exit 1; }\n'
        f'exec {shlex.join(map(str, criu))} "$@"\n'
    )
    script.chmod(0o755)
    return str(script)


def in_lab(lab, script, namespace=None):
    command = [*enter_command(lab.pid, namespace), "sh", "-c", script]
    return subprocess.run(command, capture_output=True, text=True, timeout=120).stdout


def servers(lab):
    """For each PID namespace that holds a server, the node that it is at."""
    root = Path(f"/proc/{lab.pid}/root")
    sites = {path.stat().st_ino: path.name[7:] for path in root.glob("run/netns/service?*")}
    found, ours = {}, (root / "proc/1/ns/pid").stat().st_ino
    for process in root.glob("proc/[0-9]*"):
        with contextlib.suppress(OSError):
            network, pids = ((process / "ns" / kind).stat().st_ino for kind in ("net", "pid"))
            if pids != ours:
                found[pids] = sites.get(network)
    return list(found.values())


def record_events(lab):
    seen = []

    def follow():
        with contextlib.suppress(RunError):
            for event in lab.events():
                seen.append(event)

    threading.Thread(target=follow, daemon=True).start()
    return seen


class Bench:
    """``client`` has ``ask()``, and ``check()``, which takes the answer and checks all data."""

    def __init__(self, lab, gates, client):
        self.lab, self.gates, self.client = lab, gates, client
        self.events = record_events(lab)
        for node in SOURCE, TARGET:
            in_lab(
                lab, f"mkdir -p {IMAGES / node}; mount -t tmpfs -o size={DISK} x {IMAGES / node}"
            )

    def moves(self, since=0):
        return [event.move for event in self.events[since:] if isinstance(event, events.Carried)]

    def move(self, node):
        """Why it failed, or ``None``."""
        try:
            return self.lab.apply(actions.Move(node))
        except RunError as error:
            return str(error)

    def assert_one_server(self):
        self.client.check()
        wait_until(lambda: servers(self.lab) == [self.lab.status().host], "one server, at the host")
        self.client.ask()
        self.client.check()
        wait_until(lambda: not in_lab(self.lab, f"find {IMAGES} -type f"), "no image to be left")

    def strike(self, fault, step):
        """Move to the target, with the fault at that step. Returns why it was undone, if it was."""
        lab = self.lab
        wait_until(lambda: self.move(SOURCE) is None, "the server to be back")
        # That move is recorded a little after it has taken effect, and must not pass for this one.
        wait_until(lambda: self._last_arrival() == SOURCE, "the record of its move back")
        with ThreadPoolExecutor(1) as thread:
            with contextlib.ExitStack() as held:
                since = len(self.events)
                with contextlib.ExitStack() as earlier:
                    # Hold the move at a job of CRIU's, and from there at the step itself.
                    job = "dump" if step in STEPS[:2] else "restore"
                    (earlier if step in STEPS[1::2] else held).enter_context(self._gate(job))
                    moving = thread.submit(self.move, TARGET)
                    self._await_step("checkpoint" if job == "dump" else "restore", since)
                    if step == "transfer":
                        held.enter_context(self._image_held_up())
                    elif step == "switch":
                        held.enter_context(self._stopped(lab.status().pids[SOURCE]))
                self._await_step(step, since)
                if step != "checkpoint":  # by now its sockets get nothing, so this one is held
                    self.client.ask()
                self._cause(fault)
            if step == "checkpoint":
                self.client.ask()
            first, *_ = wait_until(lambda: self.moves(since), "the move's end")
            self._repair(fault)
            moving.result()  # After a takeover the lab tries again, and may succeed.
        self.assert_one_server()
        if fault != "fill":
            # The host can learn late that it lost the target, and would fail the next case's move.
            wait_until(lambda: self.move(TARGET) is None, "the target to be of use again")
        return first.error

    def _last_arrival(self):
        return [SOURCE, *(move.target for move in self.moves() if move.error is None)][-1]

    def _await_step(self, step, since):
        def reached():
            return any(
                isinstance(e, events.Handover) and e.step == step for e in self.events[since:]
            )

        wait_until(reached, f"the step {step}")

    def _cause(self, fault):
        if fault == "kill":
            self.lab.apply(actions.CrashNode(TARGET))
        elif fault == "cut":
            self.lab.apply(actions.CutLink("1", TARGET))
        else:
            for node in SOURCE, TARGET:
                in_lab(self.lab, f"head -c {DISK} /dev/zero >{IMAGES / node}/filler")

    def _repair(self, fault):
        if fault == "fill":
            in_lab(self.lab, f"rm {IMAGES}/*/filler")
        else:
            self.lab.apply(
                actions.RestartNode() if fault == "kill" else actions.RestoreLink("1", TARGET)
            )

    @contextlib.contextmanager
    def _gate(self, job):
        (self.gates / job).touch()
        try:
            yield
        finally:
            (self.gates / job).unlink()

    @contextlib.contextmanager
    def _image_held_up(self):
        """The first 10 kB arrive."""
        rule = "type filter hook input priority 0; tcp dport 7405 quota over 10 kbytes drop;"
        in_lab(self.lab, f"nft 'table ip hold {{ chain c {{ {rule} }}; }}'", f"h{TARGET}")
        try:
            yield
        finally:
            in_lab(self.lab, "nft delete table ip hold", f"h{TARGET}")

    @contextlib.contextmanager
    def _stopped(self, pid):
        process = os.open(f"/proc/{self.lab.pid}/root/proc/{pid}", os.O_RDONLY)
        linux.pidfd_send_signal(process, signal.SIGSTOP)
        try:
            yield
        finally:
            linux.pidfd_send_signal(process, signal.SIGCONT)
            os.close(process)


def check_outcome(fault, step, outcome):
    """A full disk matters only while an image is written. A cut can come too late to matter."""
    if fault == "fill" and step in STEPS[2:]:
        assert outcome is None
    elif fault == "fill":
        assert "No space left" in outcome or "checkpoint the server" in outcome
    elif fault == "kill" or step in STEPS[:2]:
        assert outcome is not None
