"""``cdsma topo``: find a map, see what is in it, and save it in another format."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import networkx as nx
import typer

import topologies
from cdsma.errors import InputError
from testbed.cli.options import Json
from testbed.cli.output import plain, print_json, warn
from testbed.spec.settings import OPTIONS
from topologies import catalogue, shape
from topologies.source import counted

app = typer.Typer(help="Find, inspect and convert maps.", no_args_is_help=True)

FORMAT = 1

Topology = Annotated[str, typer.Argument(metavar="TOPOLOGY", help=OPTIONS["topology"].option.help)]
Custom = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Run TOPOLOGY as Python and use this Mininet Topo of it."),
]
Format = Annotated[str | None, typer.Option(metavar="NAME", help=OPTIONS["format"].option.help)]
Ends = Annotated[str | None, typer.Option(metavar="A,B", help=OPTIONS["ends"].option.help)]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of a random generator.")]

_OF_NODES = {"label": "labels", "lat": "coordinates", "x": "positions", "demand": "demand"}
_OF_LINKS = {
    "weight": "weights",
    "capacity_mbps": "capacities",
    "delay_ms": "delays",
    "length_km": "lengths",
    "loss_percent": "losses",
    "jitter_ms": "jitters",
    "queue_packets": "queue sizes",
}


@app.command("list")
def list_(
    word: Annotated[
        str, typer.Argument(help="Part of a map's name, or else of a node's, such as a city.")
    ] = "",
    json: Json = False,
) -> None:
    """List the catalogue's maps."""
    names = catalogue.search(word)
    if not word:
        names = [name for name in names if not name.startswith("gabriel/")]
    maps = [catalogue.describe(name) for name in names]
    if json:
        print_json({"format": FORMAT, "maps": [entry._asdict() for entry in maps]})
    if not maps:
        near = catalogue.suggestions(word)
        hint = f"; did you mean {' or '.join(near)}?" if near else ""
        warn(f"no map or node of the catalogue has {word!r} in its name{hint}")
    elif not json:
        print(f"{'map':<32}{'nodes':>6}{'links':>7}  with")
        for name, nodes, links, geographic, has_demand in maps:
            extras = ["coordinates"] * geographic + ["demand"] * has_demand
            print(f"{name:<32}{nodes:>6}{links:>7}  {', '.join(extras)}".rstrip())
        if not word:
            print("\nAlso: Gabriel graphs (`cdsma topo list gabriel`), grid:7x7, ring:20, ba:100")


@app.command()
def info(
    topology: Topology,
    picture: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the map as .png, .svg or .pdf.")
    ] = None,
    nodes: Annotated[bool, typer.Option("--nodes", help="List each node's id and label.")] = False,
    custom: Custom = None,
    format: Format = None,
    ends: Ends = None,
    seed: Seed = 1,
    json: Json = False,
) -> None:
    """Show a map's size, what it comes with, and whether ECMP can matter on it."""
    graph = topologies.load(topology, seed=seed, custom=custom, format=format, ends=ends, warn=warn)
    if picture:
        from topologies.picture import draw

        draw(graph, picture)
    facts = _facts(graph)
    if nodes:
        facts["node_list"] = [
            {"id": node, "links": graph.degree[node], **own} for node, own in graph.nodes.items()
        ]
    if json:
        print_json(facts)
        return
    print(plain(facts["name"]))
    for heading, text in _describe(facts) + [("picture", str(picture))] * bool(picture):
        print(f"  {heading:<11}{plain(text)}")
    if nodes:
        width = min(30, max(len("id"), *map(len, graph)))
        print(f"\n  {'id':<{width}}  links  label")
        for node, label in graph.nodes(data="label", default=""):
            print(plain(f"  {node:<{width}}  {graph.degree[node]:>5}  {label}").rstrip())


@app.command()
def convert(
    topology: Topology,
    out: Annotated[
        Path, typer.Argument(metavar="FILE", help="Ends in .json, .graphml, .gml, .dot or .csv.")
    ],
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
    custom: Custom = None,
    format: Format = None,
    ends: Ends = None,
    seed: Seed = 1,
    json: Json = False,
) -> None:
    """Save a map, cleaned as a run would use it, in another format."""
    if out.exists() and not force:
        raise InputError(f"{out} exists already; choose another name, or add --force")
    graph = topologies.load(topology, seed=seed, custom=custom, format=format, ends=ends, warn=warn)
    topologies.write(graph, out)
    lost = [name for key, name in _OF_NODES.items() if nx.get_node_attributes(graph, key)]
    if lost and ".csv" in out.name.lower()[-len(".csv.gz") :]:
        warn(f"CSV holds only links, so the nodes' {', '.join(lost)} are not in {out}")
    nodes, links = len(graph), graph.number_of_edges()
    if json:
        print_json({"format": FORMAT, "file": str(out), "nodes": nodes, "links": links})
    else:
        print(plain(f"Wrote {counted(nodes, 'node')} and {counted(links, 'link')} to {out}"))


def _facts(graph: nx.Graph) -> dict[str, Any]:
    size, links = len(graph), graph.number_of_edges()
    of_nodes = Counter(name for own in graph.nodes.values() for name in own)
    of_links = Counter(name for *_, own in graph.edges.data() for name in own)
    return {
        "format": FORMAT,
        "name": graph.graph["name"],
        "source": graph.graph["source"],
        "credit": graph.graph.get("credit"),
        "nodes": size,
        "links": links,
        "dropped_nodes": graph.graph["dropped_nodes"],
        "mean_degree": 2 * links / size,
        "max_degree": max(degree for _, degree in graph.degree),
        "pairs": size * (size - 1) // 2,
        **shape.measure(graph)._asdict(),
        "multipath_pairs_by_weight": shape.weighted_multipath_pairs(graph),
        "nodes_with": {name: of_nodes[key] for key, name in _OF_NODES.items()},
        "links_with": {name: of_links[key] for key, name in _OF_LINKS.items()},
    }


def _describe(facts: dict[str, Any]) -> list[tuple[str, str]]:
    def share(count: int) -> str:
        return f"{count:,} of {counted(facts['pairs'], 'pair')} ({count / facts['pairs']:.0%})"

    def extras(kind: str) -> list[str]:
        return [
            name if count == facts[kind] else f"{name} ({count:,} of {facts[kind]:,} {kind})"
            for name, count in facts[f"{kind}_with"].items()
            if count
        ]

    dropped, several = facts["dropped_nodes"], facts["multipath_pairs"]
    outside = f" ({dropped:,} more are outside the largest component)" if dropped else ""
    degrees = f"{facts['mean_degree']:.2f} at a node on average, {facts['max_degree']:,} at most"
    multipath = f"{share(several)} have several shortest paths"
    if not facts["multipath_exact"]:
        multipath = (
            f"about {several / facts['pairs']:.0%} of pairs, by a sample, have several paths"
        )
    elif several:
        multipath += ", so ECMP can matter"
    else:
        multipath = "no pair has several shortest paths, so ECMP routes as single-path does"
    at_least = "" if facts["diameter_exact"] else "at least "
    by_weight = facts["multipath_pairs_by_weight"]
    rows = [
        ("nodes", f"{facts['nodes']:,}{outside}"),
        ("links", f"{facts['links']:,} ({degrees})"),
        ("diameter", at_least + counted(facts["diameter"], "hop")),
        ("multipath", multipath),
        ("", "" if by_weight is None else f"with --weights, {share(by_weight)}"),
        ("has", ", ".join(extras("nodes") + extras("links"))),
        ("credit", facts["credit"] or ""),
    ]
    return [(heading, text) for heading, text in rows if text]
