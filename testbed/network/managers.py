"""The two programs that run Ryu apps: Ryu's own ``ryu-manager``, and ours for os-ken."""

import fcntl
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import controller
from cdsma.errors import InputError
from testbed.interpreter import module_command

_CHECKOUT = Path(controller.__file__).parents[1]
_SETUP = _CHECKOUT / "scripts" / "setup-ryu"


def _installed() -> str | None:
    if chosen := os.environ.get("CDSMA_RYU_MANAGER"):
        if found := shutil.which(chosen):
            return os.path.abspath(found)
        raise InputError(f"CDSMA_RYU_MANAGER is {chosen!r}, which is not a program.")
    found = shutil.which(str(_CHECKOUT / ".venv-ryu/bin/ryu-manager"))
    return found or shutil.which("ryu-manager")


def ryu_manager(why: str = "--controller ryu needs ryu-manager") -> str:
    if (found := _installed()) is None:
        raise InputError(
            f"{why}. Run scripts/setup-ryu in a checkout of cdsma, "
            "or set CDSMA_RYU_MANAGER to the path of your own ryu-manager."
        )
    return found


def provide_ryu(why: str) -> None:
    """Install Ryu unless it is there, and say so. Raises ``InputError`` if that cannot be done."""
    if _SETUP.exists():
        with _SETUP.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # Another lab may be installing it.
            if _installed() is None:
                print(f"cdsma: {why}, so Ryu is installed now, once.", file=sys.stderr, flush=True)
                subprocess.run(["sh", _SETUP], stdin=subprocess.DEVNULL, stdout=2, check=False)
    ryu_manager(f"{why}, and Ryu could not be installed")


def provide(flavour: str) -> None:
    """As ``check_flavour``, but it installs what is missing."""
    if flavour == "ryu":
        provide_ryu("--controller ryu needs ryu-manager")
    check_flavour(flavour)


def check_flavour(flavour: str) -> None:
    """Raise ``InputError`` unless apps can be run under ``flavour``."""
    if flavour == "ryu":
        ryu_manager()
    elif flavour != "os-ken":
        raise InputError(f"There is no controller {flavour!r}. Choose os-ken or ryu.")


class Manager:
    """A process that runs one of our modules as an app, and after it any ``others``."""

    def __init__(self, flavour: str, port: int, module: str, *others: str) -> None:
        check_flavour(flavour)
        self._port = port
        options = ["--ofp-tcp-listen-port", str(port)]
        if flavour == "ryu":
            file = _CHECKOUT.joinpath(*module.split(".")).with_suffix(".py")
            self._command = [ryu_manager(), *options, str(file), *others]
        else:
            self._command = module_command("controller.__main__", *options, module, *others)
        self.process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    @property
    def died(self) -> bool:
        """It has ended, and not by ``kill``."""
        return self.process is not None and not self.running

    def start(
        self, log: Path, settings: Mapping[str, str], descriptor: int, folder: str | None = None
    ) -> None:
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                # Each of glibc's arenas costs memory, and the threads only ever run one at a time.
                env={**os.environ, "MALLOC_ARENA_MAX": "1", **settings},
                pass_fds=[descriptor],
                cwd=folder,
            )

    def kill(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            process.kill()
            process.wait()

    def listening(self) -> bool:
        with socket.socket() as probe:
            probe.settimeout(1.0)
            return probe.connect_ex(("127.0.0.1", self._port)) == 0
