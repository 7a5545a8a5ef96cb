"""``cdsma doctor``: what this machine lacks for a lab, and a tiny lab as the proof."""

import importlib.metadata
import os
import platform
import shutil
import socket
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from typing import Annotated, Literal

import msgspec
import typer
from rich.console import Console
from rich.text import Text

from cdsma.addresses import locator_address
from cdsma.errors import InputError, RunError
from testbed.cli.output import plain, print_json
from testbed.lab.api import Lab
from testbed.network import (
    checks,
    criu,
    features,
    namespaces,
    netlink,
    remedies,
    translation,
)
from testbed.network.ecmp import has_hash_seed
from testbed.network.managers import check_flavour
from testbed.network.programs import PACKAGES, search_path
from testbed.record.results import Result
from testbed.spec.plan import Plan, make_plan
from testbed.spec.settings import Settings

DOCTOR_FORMAT = 1

_TINY = Settings(topology="grid:3x3", routing="sp", demand="uniform", start="0", state_mb=0.1)
_TOOLS = {"iperf3": "iperf3", "ping": "iputils-ping", "tcpdump": "tcpdump"}
_TOOLS |= {"traceroute": "traceroute"}
_ETH_P_IP = 0x0800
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
    system = _check("system", _system)
    needs = [
        system,
        _check("programs", lambda: _programs(PACKAGES, "Mininet, Open vSwitch and the IP tools")),
        _check("libpcap", lambda: _libpcap(capture=system.state == "ok")),
        _check("controller", _controller),
    ]
    yield from needs
    if _all_ok(needs):
        needs.append(_check("kernel", lambda: _kernel(plan)))
        yield needs[-1]
    if _all_ok(needs):
        yield (ecmp := _check("ecmp", _ecmp, "note"))
        if ecmp.state == "ok":
            plan = make_plan(msgspec.structs.replace(_TINY, routing="ecmp"), packets=True)
        yield _check("nftables", _nftables, "note")
        yield _check("links", _links, "note")
        yield _check("criu", criu.describe, "note")
    yield _check("tools", lambda: _programs(_TOOLS, ", ".join(_TOOLS)), "note")
    yield _check("ryu", _ryu, "note")
    if not _all_ok(needs):
        yield Check("lab", "skipped", "not tried until the rest is mended")
        return
    results: list[Result] = []
    yield _check("lab", lambda: _lab(plan, results))
    for result in results:
        yield _drops(result)


def _all_ok(found: list[Check]) -> bool:
    return all(check.state == "ok" for check in found)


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
        remedy = remedies.install(packages[name] for name in missing)
        raise InputError(f"Missing: {', '.join(missing)}. {remedy}")
    return what


def _libpcap(*, capture: bool) -> str:
    from scapy.error import Scapy_Exception

    from host_daemon import meter

    try:
        meter.precompile()
    except ImportError:
        raise InputError(f"The meters need it. {remedies.install(['libpcap0.8'])}") from None
    except Scapy_Exception as error:
        raise InputError(
            f"It refuses the meters' filters ({error}). Use the system's own: unset "
            f"LD_LIBRARY_PATH and leave any conda environment. {remedies.install(['libpcap0.8'])}"
        ) from None
    if not capture:
        return "compiles the meters' filters"
    if _meter_one_request() != [0, 1, 0] * 2:
        raise InputError(f"The meters' filters miscount a request. {remedies.other_kernel()}")
    return "the meters' filters count a request, out and in"


def _meter_one_request() -> list[int]:
    """What a router's filters, of each direction and colour, make of a request of colour 1."""
    from host_daemon.meter import COLOURS, Tap, request_filter

    request = struct.pack("!BB14x4s", 0x45, 1 << 2, socket.inet_aton(locator_address(0)))
    with namespaces.scratch(), ExitStack() as stack:
        netlink.send([netlink.set_link(netlink.LOOPBACK, up=True)])
        taps = [
            stack.enter_context(closing(Tap("lo", request_filter(colour, direction))))
            for direction in ("outbound", "inbound")
            for colour in COLOURS
        ]
        wire = stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
        wire.bind(("lo", _ETH_P_IP))
        wire.settimeout(10)
        wire.sendto(request, ("lo", _ETH_P_IP, 0, 0, bytes(6)))
        wire.recv(1)  # the taps hear it before this socket does
        return [tap.total() for tap in taps]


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
        f"links and routes, {methods.datapath} datapath, delays by {delays}, "
        f"{checks.available_memory() / 2**30:.1f} GiB free"
    )


def _ecmp() -> str:
    if problem := features.why_no_ecmp():
        raise InputError(f"Only --routing sp will run. {problem}")
    return f"multipath routes, hashed by {'a seed' if has_hash_seed() else 'nftables'}"


def _nftables() -> str:
    if problems := list(filter(None, (translation.what_is_lost(), features.why_no_marks()))):
        raise InputError(" ".join(problems))
    return "the kernel takes the rules for the service address and for --service"


def _links() -> str:
    if problems := [
        problem for problem in (features.why_no_tbf(), features.why_no_loss()) if problem
    ]:
        raise InputError(" ".join(problems))
    return "can be given a capacity, and lose packets at random"


def _drops(result: Result) -> Check:
    if reason := result.machine.get("uncounted_drops"):
        remedy = "In a container, start it with --privileged. Otherwise kernel.yama.ptrace_scope "
        remedy += "must be under 3 at boot."
        if "ptrace" not in reason:
            remedy = remedies.kernel_module("openvswitch")
        return Check("drops", "note", f"Not counted at the switches: {reason}. {remedy}")
    return Check("drops", "ok", "packets that the switches have no time for are counted")


def _lab(plan: Plan, results: list[Result]) -> str:
    began = time.monotonic()
    with Lab(plan) as lab:
        lab.search()
        result = lab.finish()
    results.append(result)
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
