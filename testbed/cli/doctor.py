"""``cdsma doctor``: what this machine lacks for a lab, and a tiny lab as the proof."""

import importlib.metadata
import os
import platform
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from typing import Annotated, Literal

import msgspec
import typer
from rich.console import Console
from rich.text import Text

from cdsma.errors import InputError, RunError
from testbed.cli.output import plain, print_json
from testbed.lab.api import Lab
from testbed.network import checks, features
from testbed.network.controller_process import check_flavour
from testbed.network.programs import PACKAGES, search_path
from testbed.spec.plan import Plan, make_plan
from testbed.spec.settings import Settings

DOCTOR_FORMAT = 1

_TINY = Settings(topology="grid:3x3", routing="ecmp", demand="uniform", start="0", state_mb=0.1)
_TOOLS = {"iperf3": "iperf3", "ping": "iputils-ping", "tcpdump": "tcpdump"}
_TOOLS |= {"traceroute": "traceroute"}
_STYLES = {"ok": "green", "note": "yellow", "fail": "bold red", "skipped": "dim"}


class Check(msgspec.Struct):
    name: str
    state: Literal["ok", "note", "fail", "skipped"]
    """A ``note`` is about something that only some commands need."""
    detail: str


def doctor(
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Name what this machine lacks for a lab and the fix, then prove it with a tiny lab."""
    console, found = Console(highlight=False), []
    for check in examine():
        found.append(check)
        if not json:
            state = (f"{check.state:<8}", _STYLES[check.state])
            line = Text.assemble(state, f"{check.name:<12}", plain(check.detail, keep="\n"))
            console.print(line, soft_wrap=True)
    ready = all(check.state != "fail" for check in found)
    if json:
        print_json({"format": DOCTOR_FORMAT, "ok": ready, "checks": found})
    elif ready:
        console.print("\nThis machine can run labs. Try: cdsma demo")
    else:
        console.print("\nMend what failed, and ask again. `cdsma simulate` needs none of it.")
    sys.exit(0 if ready else 1)


def examine() -> Iterator[Check]:
    plan = make_plan(_TINY, packets=True)
    version = importlib.metadata.version("cdsma")
    yield Check("cdsma", "ok", f"{version} on Python {platform.python_version()}")
    needs = [
        _check("system", _system),
        _check("programs", lambda: _programs(PACKAGES, "Mininet, Open vSwitch and the IP tools")),
        _check("libpcap", _libpcap),
        _check("controller", _controller),
    ]
    yield from needs
    if all(check.state == "ok" for check in needs):
        needs.append(_check("kernel", lambda: _kernel(plan)))
        yield needs[-1]
    yield _check("tools", lambda: _programs(_TOOLS, ", ".join(_TOOLS)), "note")
    yield _check("ryu", _ryu, "note")
    if all(check.state == "ok" for check in needs):
        yield _check("lab", lambda: _lab(plan))
    else:
        yield Check("lab", "skipped", "not tried until the rest is mended")


def _check(
    name: str, look: Callable[[], str], otherwise: Literal["fail", "note"] = "fail"
) -> Check:
    try:
        return Check(name, "ok", look())
    except (InputError, RunError, OSError) as problem:
        return Check(name, otherwise, str(problem))


def _system() -> str:
    checks.check_system()
    return f"Linux {platform.release()}, root, {len(os.sched_getaffinity(0))} CPUs"


def _programs(packages: dict[str, str], what: str) -> str:
    if missing := [name for name in packages if not shutil.which(name, path=search_path())]:
        wanted = " ".join(sorted({packages[name] for name in missing}))
        raise InputError(f"Missing: {', '.join(missing)}. Run: sudo apt-get install {wanted}")
    return what


def _libpcap() -> str:
    from scapy.arch.common import compile_filter
    from scapy.data import DLT_EN10MB

    try:
        compile_filter("ip", linktype=DLT_EN10MB)
    except ImportError:
        raise InputError("The meters need it. Run: sudo apt-get install libpcap0.8") from None
    return "compiles the meters' filters"


def _controller() -> str:
    check_flavour("os-ken")
    return f"os-ken {importlib.metadata.version('os-ken')}"


def _ryu() -> str:
    check_flavour("ryu")
    return "ryu-manager is there for --controller ryu"


def _kernel(plan: Plan) -> str:
    checks.check_machine(plan.graph, plan.settings)
    methods = features.choose_methods(plan.graph, plan.settings)
    delays = "netem" if features.has_queue("netem", "delay", "1ms") else "a process (no netem)"
    return (
        f"{methods.datapath} datapath, ECMP by {methods.ecmp_method}, delays by {delays}, "
        f"{checks.available_memory() / 2**30:.1f} GiB free"
    )


def _lab(plan: Plan) -> str:
    began = time.monotonic()
    with Lab(plan) as lab:
        lab.search()
        result = lab.finish()
    requests = result.requests
    assert requests is not None
    if not result.migrations:
        raise RunError(f"The service stayed in the corner of a grid. {' '.join(result.flags)}")
    if requests.lost or requests.applied_twice or not requests.records_agree:
        raise RunError(f"Requests went wrong: {requests}. {' '.join(result.flags)}")
    return (
        f"on {len(plan.graph)} nodes the service moved {' → '.join(result.path)} and answered all "
        f"{requests.sent:,} requests, in {time.monotonic() - began:.1f} s"
        + "".join(f" ({flag})" for flag in result.flags)
    )
