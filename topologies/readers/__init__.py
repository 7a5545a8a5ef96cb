"""One reader for each file format. ``formats`` tells which a file needs."""

import importlib

from cdsma.errors import InputError
from topologies.draft import Draft
from topologies.readers.formats import FOREIGN, READERS, TABLES, XML, detect
from topologies.source import BadText, Source, shown


def read_map(
    source: Source,
    custom: str | None = None,
    format: str | None = None,
    ends: tuple[str, str] | None = None,
) -> Draft:
    """Read a map in any format. Python code is run if, and only if, ``custom`` is given."""
    kind = format or detect(source)
    if custom is not None:
        if kind not in ("python", "table"):
            raise BadText("--custom is for a Python file with a Mininet Topo, and this is none")
        from topologies.readers import mininet_topo

        return mininet_topo.read(source, custom)
    if kind in FOREIGN:
        raise BadText(f"this is {FOREIGN[kind]}")
    if ends and kind not in ("table", "edges", "counted"):
        raise InputError(f"--ends is for a table of links, and {source.path} is read as {kind}")
    if kind == "table" or kind in TABLES:
        from topologies.readers import tabular

        return tabular.read(source, format, ends)
    if kind in ("xml", *XML) or (kind == "sndlib" and detect(source) == "xml"):
        return _read_xml(source)
    module, _, function = READERS[kind].partition(".")
    draft: Draft = getattr(importlib.import_module(f"{__name__}.{module}"), function)(source)
    return draft


def _read_xml(source: Source) -> Draft:
    from topologies.readers import gexf, graphml, sndlib, totem
    from topologies.xml_text import parse_xml

    root = parse_xml(source)
    match root.tag:
        case "graphml" | "graph":
            return graphml.read(source, root)
        case "gexf":
            return gexf.read(source, root)
        case "network":
            return sndlib.to_draft(source, sndlib.parse_xml_tree(root))
        case "domain":
            return totem.read(source, root)
        case "trafficmatrixfile":
            raise BadText("this is a TOTEM traffic matrix: give it as --demand, to a map")
    raise BadText(
        f"XML that starts with {shown(root.tag)} is none of GraphML, GEXF, SNDlib and TOTEM; "
        "export the map as GraphML",
        root.line,
    )
