"""The controller, inside the sandbox: our Ryu app's process, and that of the user's apps."""

import contextlib
import json
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from cdsma.errors import RunError
from controller.state_file import STATE_BYTES
from host_daemon import linux
from testbed.network.app_sources import find_apps, why_ryu
from testbed.network.managers import Manager, provide_ryu
from testbed.network.programs import last_words
from testbed.network.user_apps import UserApps

OPENFLOW_PORT = 6653


def check_app(given: str | Sequence[str]) -> str:
    """The apps' full names, joined by commas. Installs Ryu if they need it, and runs none of them.

    Raises ``InputError`` for an app that cannot be run.
    """
    apps = find_apps(given)
    if why := why_ryu(apps):
        provide_ryu(why)
    return ",".join(apps)


class ControllerProcess:
    """Started again after ``kill``, our app remembers what it had granted.

    ``app`` is from ``check_app``.
    """

    def __init__(
        self,
        flavour: str,
        switches: int,
        logs: Path,
        user_service: bool = False,
        app: str | None = None,
        services: int = 1,
    ) -> None:
        self._manager = Manager(flavour, OPENFLOW_PORT, "controller.app")
        # With several services most daemons hold a copy, and their priority would starve the app.
        self._niceness = os.getpriority(os.PRIO_PROCESS, 0) + linux.COPY_NICENESS * (services > 1)
        self._log = logs.absolute() / "controller.log"
        self.apps = UserApps(flavour, app.split(","), switches, self._log) if app else None
        # In memory, the state lasts exactly as long as the lab, and a full disk cannot stop it.
        self._state = linux.memfd_create("controller-state")
        self._settings = {
            "CDSMA_STATE": f"/proc/self/fd/{self._state}",
            "CDSMA_SWITCHES": str(switches),
            "CDSMA_SERVICES": str(services),
            "CDSMA_USER_SERVICE": str(int(user_service)),
            "CDSMA_USER_APP": str(int(bool(app))),
        }

    @property
    def running(self) -> bool:
        return self._manager.running

    @property
    def died(self) -> bool:
        """Our app has ended, and not by ``kill``."""
        return self._manager.died

    def start(self) -> None:
        """Start what does not run, and return at once."""
        if not self.running:
            # Ryu looks for modules in its working folder, which must not be the user's.
            self._manager.start(self._log, self._settings, self._state, "/")
            assert self._manager.process is not None
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._manager.process.pid, self._niceness)
        if self.apps is not None:
            self.apps.start()

    def wait_listening(self, timeout: float = 120.0) -> None:
        self._wait(self._manager.listening, timeout, "did not start listening")
        if self.apps is not None:
            self.apps.wait_listening()

    def wait_switches(self, timeout: float) -> None:
        """Wait until every switch is connected and has confirmed its rules."""
        self._wait(self._ready, timeout, "was not reached by every switch")
        if self.apps is not None:
            self.apps.wait_switches()

    def kill(self) -> None:
        self._manager.kill()
        if self.apps is not None:
            self.apps.kill()

    def refusal(self) -> str | None:
        """Which switch refused a rule since the app started, if any did, and why."""
        if not (refusal := self._told().get("refusal")):
            return None
        switch, kind, code = refusal
        return (
            f"The switch s{switch} refused a flow rule (OpenFlow error type {kind}, code {code}), "
            "so its clients may not reach the service. See controller.log."
        )

    def _ready(self) -> bool:
        if refusal := self.refusal():
            raise RunError(refusal)
        return bool(self._told().get("ready"))

    def _told(self) -> dict[str, Any]:
        """What the running app has written, which is nothing at first."""
        try:
            state: dict[str, Any] = json.loads(os.pread(self._state, STATE_BYTES, 0))
        except ValueError:
            return {}
        process = self._manager.process
        return state if process is not None and state["pid"] == process.pid else {}

    def _wait(self, condition: Callable[[], bool], timeout: float, failure: str) -> None:
        deadline = time.monotonic() + timeout
        while self.running:
            if condition():
                return
            if time.monotonic() > deadline:
                raise RunError(f"The controller {failure} in {timeout:g} s. See {self._log}.")
            time.sleep(0.01)
        raise RunError(f"The controller has stopped. {self._log} ends: {last_words(self._log)}")
