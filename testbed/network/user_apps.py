"""The process of the user's own Ryu apps, and what it reports. See ``controller/hosting``."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from cdsma.errors import InputError, RunError
from host_daemon import linux
from testbed.network.app_sources import why_ryu
from testbed.network.managers import Manager, ryu_manager
from testbed.network.programs import last_words

APPS_PORT = 6654
PATIENCE = 15.0
"""Seconds that apps get for each step of a start, when the lab's own part of it is done."""
_FRAMEWORK_LOADS = 120.0


class Report(msgspec.Struct):
    kind: str
    app: str | None = None
    text: str = ""


class News(msgspec.Struct, frozen=True):
    """For the user: a warning, or with ``source`` a line to pass on."""

    text: str
    source: str | None = None


class UserApps:
    def __init__(self, flavour: str, apps: Sequence[str], switches: int, log: Path) -> None:
        why = why_ryu(apps)
        self._flavour = "ryu" if why else flavour
        self._manager = Manager(self._flavour, APPS_PORT, "controller.hosting.host_apps", *apps)
        self.names = ", ".join(Path(app).name for app in apps)
        self.rest_port: int | None = None
        self._switches, self._log = switches, log
        self._file = linux.memfd_create("app-reports")
        self._settings = {
            "CDSMA_APPS": ",".join(apps),
            "CDSMA_REPORTS": str(self._file),
            "CDSMA_SWITCHES": str(switches),
            "PYTHONUNBUFFERED": "1",
            # They would be root's, in the user's folder.
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        self._reading = threading.Lock()
        self._read_to = 0
        self._latest: dict[str, Report] = {}
        self._news = [News(f"Ryu itself runs your apps, since {why}.", "cdsma")] if why else []
        self._loading_since: float | None = None

    def start(self) -> None:
        if not self._manager.running:
            self._read()
            self._latest, self._loading_since = {}, None
            self._manager.start(self._log, self._settings, self._file)

    def kill(self) -> None:
        self._manager.kill()

    def wait_listening(self) -> None:
        self._wait(lambda: "loading" in self._latest, time.monotonic() + _FRAMEWORK_LOADS, "start")
        assert self._loading_since is not None
        deadline = max(self._loading_since + PATIENCE, time.monotonic() + 1)
        self._wait(self._manager.listening, deadline, f"load in {PATIENCE:g} s")

    def wait_switches(self) -> None:
        limit = PATIENCE + self._switches / 10
        failure = f"let the switches connect in {limit:.0f} s"
        self._wait(lambda: "ready" in self._latest, time.monotonic() + limit, failure)

    def news(self) -> list[News]:
        """Since the last call."""
        self._read()
        with self._reading:
            news, self._news = self._news, []
        return news

    def failure(self) -> str | None:
        """Why the apps have stopped, if they have."""
        if not self._manager.died:
            return None
        self._read()
        report = self._latest.get("failed") or Report("", None, self._how_it_ended())
        text = f"The controller stopped with --app {report.app or self.names}: {report.text}."
        if self._flavour == "ryu" and "No module named" in text and "named 'ryu." not in text:
            pip = Path(ryu_manager()).with_name("pip")
            text += f" Ryu has a Python of its own: add packages with {pip} install NAME."
        return text

    def _how_it_ended(self) -> str:
        status = self._manager.process and self._manager.process.returncode
        # That is Python's own status, after it has written why.
        return last_words(self._log) if status == 1 else f"it ended with status {status}"

    def last_problem(self) -> str:
        """A sentence with a space before it, or nothing."""
        self._read()
        report = self._latest.get("error") or self._latest.get("refused")
        return "" if report is None else f" {self._problem(report)}"

    def _problem(self, report: Report) -> str:
        what = "hit an error" if report.kind == "error" else "had a message refused"
        return f"The app {report.app or self.names} {what}: {report.text}."

    def _read(self) -> None:
        with self._reading:
            data = os.pread(self._file, 1 << 20, self._read_to).rpartition(b"\n")[0]
            self._read_to += len(data) + bool(data)
            for line in data.splitlines():
                with contextlib.suppress(msgspec.DecodeError):
                    self._take(msgspec.json.decode(line, type=Report))

    def _take(self, report: Report) -> None:
        match report.kind:
            case "loading":
                self._loading_since = self._loading_since or time.monotonic()
            case "printed":
                self._news.append(News(report.text, report.app))
            case "error" | "refused":
                self._news.append(News(self._problem(report)))
            case "rest":
                self.rest_port = int(report.text)
                self._news.append(News(f"To reach the REST API: {self.rest_command}", "cdsma"))
        self._latest[report.kind] = report

    @property
    def rest_command(self) -> str:
        return f"cdsma exec @controller -- curl localhost:{self.rest_port}/PATH"

    def _wait(self, condition: Callable[[], bool], deadline: float, step: str) -> None:
        while True:
            self._read()
            if (failure := self.failure()) is not None:
                raise InputError(failure)
            if condition():
                return
            if (process := self._manager.process) is None:
                raise RunError("The controller was stopped while its apps were starting.")
            if time.monotonic() > deadline:
                if "loading" in self._latest:
                    process.send_signal(signal.SIGUSR1)
                raise InputError(self._stuck(step))
            time.sleep(0.01)

    def _stuck(self, step: str) -> str:
        deadline = time.monotonic() + 1.0
        while "stuck" not in self._latest and time.monotonic() < deadline:
            time.sleep(0.02)
            self._read()
        where = self._latest.get("stuck", Report(""))
        return (
            f"The app {where.app or self.names} did not {step}: it is still busy{where.text}. "
            f"Move work that loops or waits into a thread, with hub.spawn.{self.last_problem()}"
        )
