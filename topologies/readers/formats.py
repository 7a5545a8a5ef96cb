"""The formats of maps, and how to tell which one a file is in."""

import math
import re
from pathlib import Path

from topologies.json_text import looks_like_json
from topologies.source import Source

TABLES = ("edges", "counted", "matrix", "adjlist", "multiline-adjlist", "inet", "tgf")
"""The formats that are only rows of names and numbers. ``tabular`` tells them apart."""

XML = ("graphml", "gexf", "totem")
"""The root element tells these apart, and SNDlib's XML from them."""

READERS = {
    "gml": "gml.read",
    "dot": "dot.read",
    "json": "json_maps.read",
    "pajek": "pajek.read",
    "sndlib": "sndlib.read",
    "repetita": "repetita.read",
    "brite": "brite.read",
    "rocketfuel": "rocketfuel.read",
    "as-rel": "caida.read_relationships",
    "as-links": "caida.read_links",
    "containerlab": "labs.read_containerlab",
    "netlab": "labs.read_netlab",
    "kathara": "labs.read_kathara",
}
"""The other formats, and the function that reads each. It is imported only when it is needed."""

FORMATS = (*TABLES, *XML, *READERS)
"""What ``--format`` takes."""

_AS_CSV = "write its links as CSV, under the header source,target"
FOREIGN = {
    "python": "Python code, which is run only when you ask for it: "
    "if you trust it, add --custom NAME with the name of its Mininet Topo",
    "ned": "OMNeT++'s NED, a language that only OMNeT++ can run; for each `a.gate <--> b.gate` of "
    "its connections, write a row a,b under the header source,target",
    "ns-2": "an ns-2 script; for each duplex-link, write a row under the header "
    "source,target,bandwidth,delay",
    "dimacs": "the DIMACS format; keep its lines that start with e or a, and add --ends 2,3",
    "leda": "LEDA's format; convert it with NetworkX: write_graphml(read_leda(FILE), OUT)",
    "graph6": "graph6; convert it with NetworkX: write_graphml(read_graph6(FILE), OUT)",
    "sparse6": "sparse6; convert it with NetworkX: write_graphml(read_sparse6(FILE), OUT)",
    "ucinet": "UCINET's DL format; open it in Gephi and export it as GraphML",
    "tntp": f"TNTP, a format for road networks; {_AS_CSV}",
    "mtx-array": "a dense Matrix Market array; save it with np.save(OUT, scipy.io.mmread(FILE))",
    "drawing": "a drawing of a graph, in LaTeX or in text; save the graph itself as GraphML",
    "yaml": f"YAML, but neither containerlab's nor netlab's; {_AS_CSV}",
}
"""What is known but not read, and what to do with it."""

_XML_START = (
    r"\s*<(\?xml|!--|!doctype|(\w+:)?(graphml|graph|network|gexf|domain|trafficmatrix\w*)\b)"
)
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
    ("pajek", r"\*(vertices\s+\d|network\b)"),
    ("as-links", r"M\s+[\d.:a-f]*[.:][\d.:a-f]+\s+\S+\s+\d+$|\A([DI]\t\d.*\t\d.*\n?){2,200}\Z"),
    ("kathara", r"[\w.-]+\[\d+\] *= *\S"),
    ("ned", r"(network|module) +\w+( +(extends|like) +[\w.]+)?\s*\{|(submodules|connections):$"),
    ("ns-2", r"set +\w+ +\[new +Simulator\]|\$\w+ +duplex-link "),
    ("dimacs", r"p +(edge|sp|col) +\d+ +\d+$"),
    ("leda", r"LEDA\.GRAPH$"),
    ("sparse6", r"\A(>>sparse6<<|:[?-~]+$)"),
    ("graph6", r"\A>>graph6<<"),
    ("ucinet", r"\Adl\s+n *=? *\d"),
    ("tntp", r"<(number of (zones|nodes|links)|end of metadata)>"),
    ("mtx-array", r"%%MatrixMarket +matrix +array"),
    ("drawing", r"\\documentclass|\\begin\{(tikzpicture|figure)|\A([╙╟]──|\+--) "),
)
_BY_SUFFIX = {
    ".graphml": "xml",
    ".gexf": "xml",
    ".xml": "xml",
    ".json": "json",
    ".gml": "gml",
    ".dot": "dot",
    ".gv": "dot",
    ".brite": "brite",
}
_ALWAYS_BY_SUFFIX = {
    ".cch": "rocketfuel",
    ".intra": "rocketfuel",
    ".py": "python",
    ".ned": "ned",
    ".g6": "graph6",
}


def detect(source: Source) -> str:
    """One of ``FORMATS`` or ``FOREIGN``, ``xml`` or ``table``.

    It goes by the content, and only failing that by the suffix.
    """
    if source.delimiter:
        return "table"
    if re.match(_XML_START, source.text, re.IGNORECASE):
        return "xml"
    if looks_like_json(source.text):
        return "json"
    lines = source.head(("#", "//"), 1000)
    head = re.sub(r"(?s)/\*.*?(\*/\s*|$)", "", "\n".join(lines))
    for name, signature in _SIGNATURES:
        if re.search(f"(?im)^(?:{signature})", head):
            return name
    if lines and _is_graph6(lines[0]):
        return "graph6"
    if lab := _kind_of_yaml(source, lines):
        return lab
    if _is_as_rel(source, lines):
        return "as-rel"
    suffix = Path(source.name).suffix.lower()
    if suffix in _ALWAYS_BY_SUFFIX:
        return _ALWAYS_BY_SUFFIX[suffix]
    # A plain list of links is one whatever its name; anything else gets its own reader's message.
    is_plain = len(lines) > 1 and not re.search(r"(?i)[][{}<>]|^creator|^version", head)
    return "table" if is_plain else _BY_SUFFIX.get(suffix, "table")


def _is_graph6(line: str) -> bool:
    """Its first character gives the number of nodes, and each other stands for six pairs."""
    nodes = ord(line[0]) - ord("?")
    is_as_long = nodes > 62 or len(line) - 1 == math.ceil(nodes * (nodes - 1) / 12)
    return is_as_long and bool(re.fullmatch("[?-~]+", line))


def _kind_of_yaml(source: Source, lines: list[str]) -> str | None:
    like_yaml = sum(bool(re.match(r"[A-Za-z_][\w.-]*:( |$)|-( |$)|---", line)) for line in lines)
    if 2 * like_yaml <= len(lines) and not source.name.lower().endswith((".yml", ".yaml")):
        return None
    keys = set(re.findall(r"(?m)^ ?(topology|nodes|links|groups)[:.]", source.text[: 2**20]))
    if "topology" in keys:
        return "containerlab"
    if "nodes" in keys or {"groups", "links"} <= keys:
        return "netlab"
    return "yaml" if like_yaml else None


def _is_as_rel(source: Source, lines: list[str]) -> bool:
    row = r"\d+ *([|;,\s])\s*\d+ *[|;,\s]\s*(-1|[012])($|[|;,\s])"
    rows = [match for line in lines if (match := re.match(row, line.replace('"', "")))]
    if 2 * len(rows) <= len(lines):
        return False
    if re.search(
        r"(?i)as[-_ ]?rel|as-caida|provider.{0,9}customer", source.name + source.text[:2000]
    ):
        return True
    # Rows of a matrix have more numbers, and one of them joins an AS to itself or starts with 0.
    like_ases = not any(re.match(r"0\b|(\d+)\|\1\b|(.*\|){3} *[-\d]", line) for line in lines)
    return like_ases and rows[0][1] == "|" and any(match[2] in ("-1", "0") for match in rows)
