"""How the map readers' time and memory grow with a file's size.

    python scripts/benchmarks/readers.py [NODES]

Each format is read at NODES (5,000) and at eight times that, each in a fresh process. Growth is
per link, so 1.0 is linear.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import topologies

FACTOR = 8


def _each(template: str, size: int) -> str:
    """The template once for each node ``a`` of a ring, whose neighbours are ``b`` and ``z``."""
    return "".join(
        template.format(a=a, b=(a + 1) % size, z=(a - 1) % size) + "\n" for a in range(size)
    )


RINGS: dict[str, Callable[[int], str]] = {
    "graphml": lambda n: "<graphml><graph>\n{}{}</graph></graphml>".format(
        _each('<node id="{a}"><data key="label">r{a}</data></node>', n),
        _each('<edge source="{a}" target="{b}"><data key="weight">2</data></edge>', n),
    ),
    "gml": lambda n: "graph [\n{}{}]".format(
        _each('node [ id {a} label "r{a}" ]', n), _each("edge [ source {a} target {b} ]", n)
    ),
    "json": lambda n: '{{"links": [{}[0, 1]]}}'.format(
        _each('{{"source": {a}, "target": {b}, "weight": 2}},', n)
    ),
    "cch": lambda n: _each("{a} @Bonn (2) -> <{z}> <{b}> =r{a} r0", n),
    "intra": lambda n: _each("Bonn{a} Bonn{b} 2\nBonn{b} Bonn{a} 2", n),
    "sndlib": lambda n: "NODES (\n{})\nLINKS (\n{})\n".format(
        _each("r{a} ( 1.5 2.5 )", n), _each("L{a} ( r{a} r{b} ) 10 0 1 0 ( )", n)
    ),
    "repetita": lambda n: "NODES {0}\nlabel x y\n{1}EDGES {0}\n{2}".format(
        n, _each("r{a} 1.5 2.5", n), _each("e{a} {a} {b} 1 1000 50", n)
    ),
    "brite": lambda n: "Nodes: ( {0} )\n{1}Edges: ( {0} )\n{2}".format(
        n, _each("{a} 1 2", n), _each("{a} {a} {b} 3.0 0.1 10.0", n)
    ),
    "dot": lambda n: "graph {{\n{}}}".format(_each("r{a} -- r{b} [cost=2];", n)),
    "as-rel": lambda n: _each("{a}|{b}|-1", n),
    "csv": lambda n: "source;target;weight\n" + _each("r{a};r{b};2,5", n),
}


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _load(path: Path) -> tuple[float, float]:
    """CPU seconds and added memory."""
    memory, start = _peak_mb(), time.process_time()
    topologies.load(path)
    return time.process_time() - start, _peak_mb() - memory


def measure(path: Path, data: bytes) -> tuple[float, float]:
    path.write_bytes(data)
    with ProcessPoolExecutor(1, get_context("forkserver")) as process:
        seconds, memory = process.submit(_load, path).result()
    return seconds, max(memory, 0.1)


def main() -> None:
    size = int(sys.argv[1]) if sys.argv[1:] else 5000
    with tempfile.TemporaryDirectory() as folder:
        print(f"{'format':<10}{'links':>8}{'CPU s':>8}{'MB':>6}{'time growth':>13}{'memory':>8}")
        for name, ring in RINGS.items():
            small, large = (
                measure(Path(folder, f"ring.{name}"), ring(nodes).encode())
                for nodes in (size, FACTOR * size)
            )
            slower, larger = (
                big / little / FACTOR for little, big in zip(small, large, strict=True)
            )
            print(
                f"{name:<10}{FACTOR * size:>8}{large[0]:>8.2f}{large[1]:>6.0f}"
                f"{slower:>13.2f}{larger:>8.2f}"
            )


if __name__ == "__main__":
    main()
