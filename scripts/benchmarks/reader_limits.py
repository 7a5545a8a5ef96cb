"""Whether input past each limit gets one message, under a cap of 1 GB and 30 s of processor time.

    python scripts/benchmarks/reader_limits.py [WORD...]

A map is given to ``cdsma topo info``, and a demand to ``cdsma simulate``. The words pick some
files by name. Exits with 1 on any miss.
"""

import gzip
import io
import os
import resource
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

from topologies.limits import MAX_LINKS, MAX_NODES, MAX_PARTS, MAX_TOKENS

MEMORY = 10**9
SECONDS = 30


def _each(template: str, count: int) -> str:
    """The template with 0 and 1 for ``a`` and ``b``, then with 2 and 3, and so on."""
    return "".join(template.format(a=2 * index, b=2 * index + 1) for index in range(count))


def _links(template: str, count: int) -> str:
    """The template for as many different pairs of 3,000 nodes."""
    return "".join(template.format(a=i % 1500, b=1500 + i // 1500) for i in range(count))


def _workbook(sheet: str) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr("xl/worksheets/sheet1.xml", sheet)
    return file.getvalue()


def _array(shape: tuple[int, ...]) -> bytes:
    import numpy as np

    np.save(file := io.BytesIO(), np.ones(shape, np.int8))
    return file.getvalue()


_HALF = MAX_NODES // 2 + 1
FILES: dict[str, Callable[[], str | bytes]] = {
    "10 GiB in gzip": lambda: gzip.compress(b"a b\n" * 2**18) * 10_240,
    "table: lines": lambda: "a b\n" * 10**7,
    "table: one row": lambda: "ab " * 21_000_000,
    "table: wide rows, the last too wide": lambda: ("ab," * 9000 + "a\n") * 2400 + "a," * 10_001,
    "table: nodes": lambda: _each("{a} {b} 1.5\n", _HALF),
    "table: the last name": lambda: _links("{a} {b} 1.5\n", MAX_LINKS - 1) + "a" * 1001 + " b 1",
    "table: lines, with an emoji": lambda: (
        "\N{GLOBE WITH MERIDIANS} b\r\n" + "a b\r\n" * 13 * 10**6
    ),
    "array: cells": lambda: _array((8000, 8000)),
    "matrix: links": lambda: ("1 " * 4999 + "1\n") * 5000,
    "adjacency list: links": lambda: (
        "# GMT Mon Jan 05 10:00:00 2026\n" + ("ab " * 9000 + "\n") * 2400
    ),
    "DOT: a word": lambda: "graph { a -- " + "b" * 60_000_000 + " }",
    "DOT: escapes": lambda: 'graph { a -- "' + '\\"' * 30_000_000 + '" }',
    "DOT: marks": lambda: "graph {" + ";" * 3 * MAX_TOKENS + "}",
    "DOT: nodes": lambda: "graph {" + _each("{a} -- {b};\n", _HALF) + "}",
    "DOT: links": lambda: "graph {" + _links("{a} -- {b};\n", MAX_LINKS + 1) + "}",
    "DOT: groups": lambda: (
        f"graph {{ /*{' ' * 10**7}*/ {{{_each('a{a} ', 2000)}}} -- {{{_each('{b} ', 2000)}}} }}"
    ),
    "GML: links": lambda: "graph [" + "edge [ source 1 target 2 ]\n" * (MAX_LINKS + 1) + "]",
    "GML: keys": lambda: "graph [" + _each("k{a} 1 ", 4_000_000) + "]",
    "XML: tags": lambda: "<graphml>" + "<a/>" * 3 * MAX_PARTS,
    "XML: depth, at the end": lambda: "<graphml>" + "<a/>" * (MAX_PARTS - 100) + "<a>" * 70,
    "XML: attributes": lambda: "<graphml " + _each('a{a}="" ', 4_000_000) + "/>",
    "XML: nodes": lambda: (
        "<graph>" + _each('<edge source="{a}" target="{b}"/>', _HALF) + "</graph>"
    ),
    "JSON: depth": lambda: "[" * 10**6,
    "JSON: values": lambda: "[" + '"ab",' * 13_000_000 + "0]",
    "JSON: keys": lambda: "{" + _each('"{a}":"ab",', 3_000_000) + '"x":0}',
    "JSON: nodes": lambda: "[" + _each("[{a},{b}],", _HALF) + "[0,1]]",
    "JSON: links": lambda: "[" + _links("[{a},{b}],", MAX_LINKS) + "[0,1]]",
    "SNDlib: links": lambda: (
        "NODES (\na\nb\n)\nLINKS (\n" + "L ( a b ) 1\n" * (MAX_LINKS + 1) + ")"
    ),
    "BRITE: lines": lambda: "Nodes: ( 2 )\n" + "1\n" * 30_000_000,
    "Rocketfuel: links": lambda: "1 @A -> " + "<2>" * 20_000_000 + " =a r0\n",
    "Pajek: links": lambda: "*Vertices 2\n*Edges\n" + "1 2\n" * (MAX_LINKS + 1),
    "YAML: size": lambda: "nodes: [" + "a," * 30_000_000 + "]",
    "workbook: size": lambda: _workbook(" " * 100_000_000),
    "workbook: tags": lambda: _workbook("<c/>" * 15_000_000),
    "demand: lines": lambda: "source,target,demand\n" + "0,1,5\n" * 10**7,
    "demand: wide rows, the last too wide": lambda: ("10," * 9000 + "1\n") * 2400 + "1," * 10_001,
    "demand: JSON values": lambda: "[" + "[1]," * 15_000_000 + "[1]]",
    "demand: array": lambda: _array((10**7, 3, 3)),
}


def _cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))


def _write(name: str, path: Path) -> None:
    """In a process of its own, since a child's peak memory starts at its parent's."""
    if not (child := os.fork()):
        data = FILES[name]()
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        os._exit(0)
    os.waitpid(child, 0)


def main() -> None:
    missed = False
    code = "from testbed.cli.main import main; main()"
    with tempfile.TemporaryDirectory() as folder:
        print(f"{'past the limit':<38}{'CPU s':>6}{'MB':>6}  message")
        for name in FILES:
            if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
                continue
            _write(name, path := Path(folder, "map"))
            verb = "simulate ring:3 --demand" if name.startswith("demand") else "topo info"
            command = [sys.executable, "-c", code, *verb.split(), str(path)]
            with subprocess.Popen(
                command, stderr=subprocess.PIPE, text=True, preexec_fn=_cap
            ) as run:
                said = (
                    run.stderr.read().replace(f"error: {path}", "").splitlines()
                    if run.stderr
                    else []
                )
                _, status, used = os.wait4(run.pid, 0)
            is_met = (
                os.waitstatus_to_exitcode(status) == 2 and len(said) == 1 and "limit" in said[0]
            )
            missed |= not is_met
            print(
                f"{name:<38}{used.ru_utime + used.ru_stime:>6.1f}{used.ru_maxrss / 1024:>6.0f}  "
                f"{'' if is_met else 'MISSED '}{''.join(said[-1:]).lstrip(', ')[:90]}",
                flush=True,
            )
    sys.exit(missed)


if __name__ == "__main__":
    main()
