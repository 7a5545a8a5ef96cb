"""One small map in every format: a square with a tail, 5 nodes and 5 links."""

from pathlib import Path

import topologies

SAMPLES = Path(__file__).resolve().parents[1] / "topologies" / "samples"

MAP_FILES = [
    "zoo.graphml",
    "yed.graphml",
    "zoo.gml",
    "node-link.json",
    "netdice.json",
    "routers.cch",
    "latencies.intra",
    "sndlib.txt",
    "sndlib.xml",
    "repetita.graph",
    "waxman.brite",
    "graphviz.dot",
    "as-rel.txt",
    "links.csv",
    "edges.txt",
]

AWKWARD_NAMES = [
    "say \"hi\" and 'bye'",
    "$(touch pwned); `touch pwned` | & \\",
    "<script>alert(1)</script> [bold red]x[/] &amp;",
    "=1+2",
    "#1, -rf; 50% $x^$",
    "Zürich 東京 " + "x" * 190,
]


def content(graph):
    """A map's nodes and links in order, without its name."""
    return list(graph.nodes.items()), list(graph.edges.data())


def load_data(folder, data, name="map", **options):
    """Save text or bytes and load it. Returns the map and what was said about it."""
    path = folder / name
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    said = []
    return topologies.load(path, warn=said.append, **options), "\n".join(said)
