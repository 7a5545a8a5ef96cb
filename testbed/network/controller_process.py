"""Running the Ryu app, under os-ken or under Ryu itself, inside the sandbox."""

import json
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import controller
from cdsma.errors import InputError, RunError
from controller.state_file import STATE_BYTES
from host_daemon import linux
from testbed.interpreter import module_command
from testbed.network.programs import last_words

OPENFLOW_PORT = 6653

_APP = Path(controller.__file__).with_name("app.py")
_CHECKOUT = _APP.parents[1]


def _ryu_manager() -> str:
    if chosen := os.environ.get("CDSMA_RYU_MANAGER"):
        if found := shutil.which(chosen):
            return os.path.abspath(found)
        raise InputError(f"CDSMA_RYU_MANAGER is {chosen!r}, which is not a program.")
    found = shutil.which(_CHECKOUT / ".venv-ryu/bin/ryu-manager") or shutil.which("ryu-manager")
    if found is None:
        raise InputError(
            "--controller ryu needs ryu-manager. Run scripts/setup-ryu in a checkout of cdsma, "
            "or set CDSMA_RYU_MANAGER to the path of your own."
        )
    return os.fspath(found)


def _command(flavour: str, app: str | None = None) -> list[str]:
    options = ["--ofp-tcp-listen-port", str(OPENFLOW_PORT)]
    if flavour == "os-ken":
        return module_command("controller.__main__", *options)
    if flavour == "ryu":
        return [_ryu_manager(), *options, str(_APP), *filter(None, [app])]
    raise InputError(f"There is no controller {flavour!r}. Choose os-ken or ryu.")


def check_flavour(flavour: str) -> None:
    """Raise ``InputError`` unless the app can be run under ``flavour``."""
    _command(flavour)


def check_app(file: str) -> str:
    """The full path of the app. Raises ``InputError`` unless it is Python. Runs none of it."""
    path = Path(file).expanduser().absolute()
    try:
        if path.suffix != ".py" or "," in str(path) or (path.exists() and not path.is_file()):
            raise InputError(f"--app takes a .py file with no comma in its path, not {path}.")
        compile(path.read_bytes(), file, "exec", dont_inherit=True)
    except OSError as error:
        raise InputError(f"--app: cannot read {file}: {error.strerror}.") from None
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"--app: {file} is not valid Python: {error}.") from None
    return str(path)


class ControllerProcess:
    """The app's process. Started again after ``kill``, it remembers what it had granted."""

    def __init__(
        self,
        flavour: str,
        switches: int,
        logs: Path,
        user_service: bool = False,
        app: str | None = None,
        services: int = 1,
    ) -> None:
        self._command = _command(flavour, app)
        self._app = app
        self._log = logs.absolute() / "controller.log"
        # In memory, the state lasts exactly as long as the lab, and a full disk cannot stop it.
        self._state = linux.memfd_create("controller-state")
        self._environment = {
            **os.environ,
            "CDSMA_STATE": f"/proc/self/fd/{self._state}",
            "CDSMA_SWITCHES": str(switches),
            "CDSMA_SERVICES": str(services),
            "CDSMA_USER_SERVICE": str(int(user_service)),
            "CDSMA_USER_APP": app or "",
            # Each of glibc's arenas costs memory, and the threads only ever run one at a time.
            "MALLOC_ARENA_MAX": "1",
        }
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def died(self) -> bool:
        """It has ended, and not by ``kill``."""
        return self._process is not None and not self.running

    def start(self) -> None:
        """Start the app, unless it runs, and return at once."""
        if self.running:
            return
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
                pass_fds=[self._state],
                # Ryu looks for modules in its working folder, which must not be the user's.
                cwd="/",
            )

    def wait_listening(self, timeout: float = 120.0) -> None:
        self._wait(self._listening, timeout, "did not start listening")

    def wait_switches(self, timeout: float) -> None:
        """Wait until every switch is connected and has confirmed its rules."""
        self._wait(self._ready, timeout, "was not reached by every switch")

    def kill(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.wait()

    def _listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", OPENFLOW_PORT)) == 0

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
        return state if self._process is not None and state["pid"] == self._process.pid else {}

    def _wait(self, condition: Callable[[], bool], timeout: float, failure: str) -> None:
        deadline = time.monotonic() + timeout
        while self.running:
            if condition():
                return
            if time.monotonic() > deadline:
                raise RunError(f"The controller {failure} in {timeout:g} s. See {self._log}.")
            time.sleep(0.01)
        if self._app is not None:
            raise InputError(
                f"The controller stopped with --app {self._app}: {last_words(self._log)}"
            )
        raise RunError(f"The controller has stopped. {self._log} ends: {last_words(self._log)}")
