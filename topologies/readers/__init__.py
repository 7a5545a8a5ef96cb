"""One reader for each file format, and the choice between them."""

import importlib
import re
from itertools import islice
from pathlib import Path

from topologies.draft import Draft
from topologies.json_text import looks_like_json
from topologies.source import BadText, Source

FORMATS = (
    "GraphML, GML, node-link or NetDice JSON, Rocketfuel, SNDlib, REPETITA, BRITE, DOT, "
    "CAIDA as-rel, edge lists and CSV"
)

_XML_START = r"\s*<(\?xml|!--|!doctype|(\w+:)?(graphml|graph|network|gexf)\b)"
# Each is looked for at the start of the file's first lines, comments aside. The order matters:
# a DOT file may hold "graph [", and Python code almost anything.
_SIGNATURES = (
    ("python", r"(from|import) +(ip)?mininet\b|class +\w+ *\( *\w*Topo *\) *:"),
    ("dot", r'(strict\s+)?(di)?graph(\s+\w+|\s*"[^"]*")?\s*\{'),
    ("gml", r'(creator +"[^"]*"\s*)?(version +\S+\s+)?graph\s*\['),
    ("sndlib", r"\?SNDlib\b|(nodes|demands) *\($"),
    ("repetita", r"nodes[ \t]+\d+\nlabel\s|demands[ \t]+\d+\n(label\s|\S+( +\d+){2} +\S+$)"),
    ("brite", r"topology: *\( *\d|nodes: *\( *\d"),
    ("rocketfuel", r"\d+[ \t]+@[^\n]{0,200}->|[^\s,]+,\+\S+\d[ \t]+\S+\d[ \t]+\S+$"),
    ("Pajek", r"\*(vertices +\d|network\b)"),
    ("DIMACS", r"p +(edge|sp|col) +\d+ +\d+$"),
)
_BY_SUFFIX = {
    ".graphml": "xml",
    ".xml": "xml",
    ".json": "json_maps",
    ".gml": "gml",
    ".dot": "dot",
    ".gv": "dot",
    ".cch": "rocketfuel",
    ".intra": "rocketfuel",
    ".brite": "brite",
    ".py": "python",
}


def detect(source: Source) -> str:
    """The name of the file's format, by its content, and only failing that by its suffix."""
    if re.match(_XML_START, source.text, re.IGNORECASE):
        return "xml"
    if looks_like_json(source.text):
        return "json_maps"
    lines = [line[:1000] for line in islice(source.lines(("#", "//")), 200)]
    source.line = 1
    head = re.sub(r"(?s)/\*.*?(\*/\s*|$)", "", "\n".join(lines))
    for name, signature in _SIGNATURES:
        if re.search(f"(?im)^(?:{signature})", head):
            return name
    if _is_as_rel(source, lines):
        return "caida"
    by_suffix = _BY_SUFFIX.get(Path(source.name).suffix.lower(), "edge_list")
    # A plain list of links is one whatever its name; anything else gets its own reader's message.
    is_plain = len(lines) > 1 and not re.search(r"(?i)[][{}<>]|^creator|^version", head)
    return "edge_list" if is_plain and by_suffix not in ("rocketfuel", "python") else by_suffix


def _is_as_rel(source: Source, lines: list[str]) -> bool:
    row = r"\d+ *([|;,\s])\s*\d+ *[|;,\s]\s*(-1|[012])($|[|;,\s])"
    rows = [match for line in lines if (match := re.match(row, line.replace('"', "")))]
    if 2 * len(rows) <= len(lines):
        return False
    if re.search(
        r"(?i)as[-_ ]?rel|as-caida|provider.{0,9}customer", source.name + source.text[:2000]
    ):
        return True
    return rows[0][1] == "|" and any(match[2] in ("-1", "0") for match in rows)


def read_map(source: Source, custom: str | None = None) -> Draft:
    """Read a map in any format. Python code is run if, and only if, ``custom`` is given."""
    kind = detect(source)
    if custom is not None:
        if kind not in ("python", "edge_list"):
            raise BadText("--custom is for a Python file with a Mininet Topo, and this is none")
        from topologies.readers import mininet_topo

        return mininet_topo.read(source, custom)
    if kind == "python":
        raise BadText(
            "this is Python code, which is run only when you ask for it: "
            "if you trust it, add --custom NAME with the name of its Mininet Topo"
        )
    if kind == "xml":
        return _read_xml(source)
    if not kind.islower():
        raise BadText(f"this is the {kind} format; the formats that can be read are {FORMATS}")
    draft: Draft = importlib.import_module(f"{__name__}.{kind}").read(source)
    return draft


def _read_xml(source: Source) -> Draft:
    from topologies.readers import graphml, sndlib
    from topologies.xml_text import parse_xml

    root = parse_xml(source)
    if root.tag in ("graphml", "graph"):
        return graphml.read(source, root)
    if root.tag == "network":
        return sndlib.to_draft(source, sndlib.parse_xml_tree(source, root))
    raise BadText(
        f"XML that starts with <{root.tag[:40]}> is neither GraphML nor SNDlib; "
        "export the map as GraphML",
        root.line,
    )
