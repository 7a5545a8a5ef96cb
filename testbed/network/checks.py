"""Whether this machine can hold a lab, found out before anything starts.

A lab changes no setting of the machine, so it has to fit within them.
"""

import ctypes.util
import errno
import os
import platform
import resource
import shutil
import sys
from pathlib import Path

import networkx as nx

from cdsma.errors import InputError
from host_daemon import linux
from testbed.network import namespaces, remedies
from testbed.network.features import ROUTINGS, choose_methods, why_no_marks
from testbed.network.programs import PACKAGES, search_path
from testbed.spec.checks import check_fits_a_lab
from testbed.spec.settings import Settings

_MB = 1 << 20
_BASE_MEMORY = 400 * _MB
_NODE_MEMORY = 8 * _MB
_LINK_MEMORY = 64 * 1024
_WEIGHTED_ROUTE_MEMORY = 700
_SERVICE_MEMORY = _MB // 8  # at each node, for each service but the first
_STATE_COPIES = 5  # the host, its standby, their successors, and one in transit
_SPARE_PTYS = 16


def check_machine(graph: nx.Graph, settings: Settings, services: int = 1) -> None:
    """Raise ``InputError``, naming the cause and the fix, if this lab cannot run here."""
    check_system()
    _check_programs()
    check_fits_a_lab(graph, settings)
    _check_memory(graph, settings, services)
    _check_limits(len(graph))
    choose_methods(graph, settings)
    if settings.service is not None and (problem := why_no_marks()):
        raise InputError(problem)
    ROUTINGS[settings.routes].check_machine(graph)


def check_system() -> None:
    """Raise ``InputError`` unless this is Linux, recent enough, and we may make namespaces."""
    if sys.platform != "linux":
        raise InputError("A lab needs Linux. Use a virtual machine, or cdsma simulate.")
    if os.geteuid() != 0:
        raise InputError("A lab needs root. Run it with sudo, or use cdsma simulate.")
    _check_system_calls()
    try:
        with namespaces.scratch():
            pass
    except OSError as error:
        raise InputError(
            f"A network namespace could not be made ({error.strerror}). "
            "In a container, start it with --privileged."
        ) from error


def _check_system_calls() -> None:
    """A kernel with these also exempts static neighbours from the neighbour table's limit."""
    try:
        os.close(linux.memfd_create("probe"))
        process = linux.pidfd_open(os.getpid())
        try:
            linux.pidfd_send_signal(process, 0)
        finally:
            os.close(process)
    except OSError as error:
        if error.errno == errno.ENOSYS:
            raise InputError(
                f"A lab needs Linux 5.4 or later, and {platform.release()} lacks a system call "
                f"({error.strerror}). {remedies.other_kernel()}"
            ) from error
        raise InputError(
            f"A system call was refused ({error.strerror}). "
            "In a container, start it with --privileged."
        ) from error


def _check_programs() -> None:
    missing = [name for name in PACKAGES if not shutil.which(name, path=search_path())]
    packages = {PACKAGES[name] for name in missing}
    if not ctypes.util.find_library("pcap"):  # Scapy compiles the meters' filters with it
        missing.append("libpcap")
        packages.add("libpcap0.8")
    if missing:
        raise InputError(f"A lab needs {', '.join(missing)}. {remedies.install(packages)}")


def needed_memory(graph: nx.Graph, settings: Settings, services: int = 1) -> int:
    """A generous estimate in bytes, for processes and kernel together."""
    routes = len(graph) ** 2 * _WEIGHTED_ROUTE_MEMORY if settings.weights else 0
    network = len(graph) * _NODE_MEMORY + int(graph.number_of_edges()) * _LINK_MEMORY + routes
    network += len(graph) * ROUTINGS[settings.routes].memory_per_router
    network += len(graph) * (services - 1) * _SERVICE_MEMORY
    return _BASE_MEMORY + network + int(services * settings.state_mb * _MB * _STATE_COPIES)


def available_memory(proc: Path = Path("/proc"), cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """Bytes that the machine has free, or that this process's control groups allow if fewer."""
    free = [_statistic(proc / "meminfo", "MemAvailable:") * 1024]
    for line in (proc / "self/cgroup").read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers:
            root, files = cgroups, ("memory.max", "memory.current", "inactive_file")
        elif "memory" in controllers.split(","):
            root = cgroups / "memory"
            files = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
        else:
            continue
        own = Path(name.lstrip("/"))
        for group in (root / part for part in (own, *own.parents)):
            try:
                limit, used = (int((group / file).read_text()) for file in files[:2])
                free.append(limit - used + _statistic(group / "memory.stat", files[2]))
            except (OSError, ValueError):  # no such group here, or its limit is "max"
                continue
    return min(free)


def _statistic(path: Path, key: str) -> int:
    rows = (line.split() for line in path.read_text().splitlines())
    return next((int(row[1]) for row in rows if row[0] == key), 0)


def _check_memory(graph: nx.Graph, settings: Settings, services: int) -> None:
    needed, available = needed_memory(graph, settings, services), available_memory()
    if needed > available:
        raise InputError(
            f"A lab of {len(graph)} nodes needs about {needed // _MB} MB of memory, and "
            f"{available // _MB} MB is free. Free some, or use a smaller map or cdsma simulate."
        )


def _sysctl(name: str) -> int:
    return int(Path("/proc/sys", *name.split(".")).read_text().split()[0])


def _check_limits(nodes: int) -> None:
    # The controller and the lab's coordinator each hold a few files for every node.
    files = 256 + 6 * nodes
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < files:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
        except (OSError, ValueError):
            raise InputError(
                f"A lab of {nodes} nodes needs {files} open files in one process, and the limit "
                f"is {hard}. Raise it: ulimit -n {files}"
            ) from None
    tasks = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[2])
    needs = {
        "fs.file-max": _sysctl("fs.file-nr") + 1000 + 40 * nodes,
        "kernel.threads-max": tasks + 100 + 5 * nodes,
        "user.max_net_namespaces": 16 + 3 * nodes,
        "fs.mount-max": 1000 + 3 * nodes,
        # Only a node whose Mininet shell is in use takes a pty.
        "kernel.pty.max": _sysctl("kernel.pty.nr") + _SPARE_PTYS,
    }
    for name, needed in needs.items():
        if (limit := _sysctl(name)) < needed:
            raise InputError(
                f"A lab of {nodes} nodes needs {name} to be {needed}, and it is {limit}. "
                f"Raise it: sudo sysctl {name}={needed}"
            )
