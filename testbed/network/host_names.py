"""Names for a lab's addresses, so that ``ping Berlin`` and ``curl service`` work inside it."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import networkx as nx

from cdsma import addresses
from host_daemon import linux
from testbed.network.sandbox import RUNTIME_DIR, require_sandbox
from topologies.names import fold

_TAKEN = re.compile(r"[hr][0-9]+|service|localhost|[0-9]+|0x[0-9a-f]+|.*-(router|service|client)|")


def _slug(name: object) -> str:
    return re.sub("[^a-z0-9]+", "-", fold(str(name)))[:50].strip("-")


def host_names(graph: nx.Graph) -> list[str]:
    """Each node's label or id as a host name, or ``hN`` where neither makes one of its own."""
    choices = [
        dict.fromkeys([_slug(label or node), _slug(node)]) for node, label in graph.nodes("label")
    ]
    uses = Counter(name for names in choices for name in names)
    return [
        next((name for name in names if uses[name] == 1 and not _TAKEN.fullmatch(name)), f"h{n}")
        for n, names in enumerate(choices)
    ]


def service_host_names(graph: nx.Graph, services: Sequence[str]) -> list[str]:
    """Each service's name as a host name, or ``svcN.service`` where it makes none of its own."""
    if len(services) <= 1:
        return ["service"]
    names = [_slug(name) for name in services]
    uses = Counter(names + host_names(graph))
    return [
        name if uses[name] == 1 and not _TAKEN.fullmatch(name) else f"svc{n}.service"
        for n, name in enumerate(names, 1)
    ]


def hosts_file(graph: nx.Graph, services: Sequence[str] = ()) -> str:
    lines = [f"127.0.0.1 localhost {os.uname().nodename}"]
    for n, name in enumerate(service_host_names(graph, services)):
        also = " service" if n == 0 and name != "service" else ""
        lines.append(f"{addresses.service_address(n)} {name}{also}")
    for n, name in enumerate(host_names(graph)):
        lines += [
            f"{addresses.router_address(n)} {name}-router r{n}",
            f"{addresses.host_address(n)} {name} h{n}",
            f"{addresses.locator_address(n)} {name}-service",
            f"{addresses.client_alias(n)} {name}-client",
        ]
    return "\n".join(lines) + "\n"


def publish_host_names(graph: nx.Graph, services: Sequence[str] = ()) -> None:
    """Inside a sandbox, cover the machine's own files. Other names then fail at once."""
    require_sandbox()
    for name, text in (
        ("hosts", hosts_file(graph, services)),
        ("resolv.conf", "nameserver 127.0.0.1\n"),
    ):
        ours = Path(RUNTIME_DIR, name)
        ours.write_text(text)
        ours.chmod(0o644)
        if os.path.exists(f"/etc/{name}"):
            linux.mount(str(ours), f"/etc/{name}", flags=linux.MS_BIND)
