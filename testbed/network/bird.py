"""BIRD 2 at one router: its configuration and its process."""

import contextlib
import os
import shlex
import signal
import subprocess
from collections.abc import Mapping
from pathlib import Path

from cdsma import addresses
from cdsma.errors import InputError
from host_daemon import linux
from testbed.network import namespaces
from testbed.network.init import RUNTIME_DIR
from testbed.network.programs import find_program, install_on_first_use
from testbed.network.switches import NICENESS
from testbed.spec.ospf import DEAD_S, HELLO_S

METRIC = 32
"""Of every kernel route. BIRD replaces a route by one of the same metric, and leaves any other."""

_PACKAGE = "bird2"
_FOLDER = Path(RUNTIME_DIR, "bird")
_ROUTERS_PER_SCAN_SECOND = 50


def require() -> None:
    """Call it before the lab starts. Raises ``InputError`` if BIRD cannot be had."""
    install_on_first_use("bird", _PACKAGE)
    # Debian's package `bird` has the same programs, in version 1.
    said = subprocess.run([find_program("bird", _PACKAGE), "--version"], capture_output=True)
    if b"version 1." in said.stdout + said.stderr:
        raise InputError(f"OSPF needs BIRD 2, and this is 1. Try: sudo apt-get install {_PACKAGE}")


def prepare_sandbox() -> None:
    """Make ``birdc`` talk to the BIRD of whichever router it runs at. Only the lab sees this."""
    _FOLDER.mkdir()
    birdc, real, wrapper = (
        find_program("birdc", _PACKAGE),
        _FOLDER / "birdc",
        _FOLDER / "birdc-here",
    )
    real.touch()
    linux.mount(birdc, str(real), flags=linux.MS_BIND)
    router = f"$({shlex.quote(find_program('ip'))} netns identify)"
    wrapper.write_text(f'#!/bin/sh\nexec {real} -s "{_FOLDER}/{router}.ctl" "$@"\n')
    wrapper.chmod(0o755)
    linux.mount(str(wrapper), birdc, flags=linux.MS_BIND)


def control_socket(router: int) -> str:
    return f"{_FOLDER}/r{router}.ctl"


def configuration(router: int, costs: Mapping[int, int], *, ecmp: bool, nodes: int) -> str:
    """``costs`` is by neighbour. It is all that a router is told of the map.

    Without ``ecmp`` it takes, of equal next hops, the first in ``costs``: BIRD keeps as many as its
    limit allows, and the heaviest first.
    """
    interfaces = "".join(
        f'        interface "{addresses.link_interface(neighbour)}" {{ type ptp; cost {cost}; '
        f"hello {HELLO_S}; dead {DEAD_S}; retransmit 2; "
        f"ecmp weight {1 if ecmp else len(costs) - place}; }};\n"
        for place, (neighbour, cost) in enumerate(costs.items())
    )
    # A link that flaps between two computations takes routes with it, and a scan puts them back.
    # It also replaces each weighted route by itself, which the kernel ignores.
    # The links' addresses are not advertised, so a router sends from its own.
    return f"""router id {addresses.router_address(router)};
log stderr {{ warning, error, fatal, bug }};
protocol device {{}}
protocol kernel {{
    metric {METRIC};
    scan time {1 + nodes // _ROUTERS_PER_SCAN_SECOND};
    ipv4 {{ export filter {{ krt_prefsrc = {addresses.router_address(router)}; accept; }}; }};
}}
protocol ospf v2 ospf1 {{
    ecmp yes limit {len(costs) if ecmp else 1};
    ipv4 {{ import where net != {addresses.subnet(router)}; }};
    area 0 {{
        stubnet {addresses.subnet(router)} {{ cost 1; }};
{interfaces}    }};
}}
"""


class Bird:
    def __init__(self, router: int, log: Path) -> None:
        self._name = f"r{router}"
        self._socket = control_socket(router)
        self._log = log
        self._file = _FOLDER / f"{self._name}.conf"
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def configure(self, text: str) -> None:
        """A BIRD that is running takes it without losing its neighbours."""
        draft = self._file.with_suffix(".new")
        draft.write_text(text)
        draft.replace(self._file)
        if self._process is not None and self._handles_signals():
            self._process.send_signal(signal.SIGHUP)
        elif self.running:  # it has only just begun, and the signal would end it
            self.kill()
            self.start()

    def start(self) -> None:
        if self.running:
            return
        files = ["-c", str(self._file), "-s", self._socket]
        command = [find_program("bird", _PACKAGE), "-f", *files]
        with namespaces.inside(self._name), self._log.open("ab") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        # A hello that waited for a processor would look like a failed link.
        with contextlib.suppress(PermissionError, ProcessLookupError):
            os.setpriority(os.PRIO_PROCESS, self._process.pid, NICENESS)

    def kill(self) -> None:
        """It says no goodbye, and leaves its routes in the kernel."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def _handles_signals(self) -> bool:
        if self._process is None or not self.running:
            return False
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        return bool(int(status.partition("SigCgt:")[2].split()[0], 16) >> (signal.SIGHUP - 1) & 1)
