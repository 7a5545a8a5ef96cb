"""Files that are made to cost a reader much memory, at any size."""

from itertools import count


def filled(size, start, piece, end=""):
    """About ``size`` characters of the piece, between a start and an end. ``@`` counts up."""
    if "@" not in piece:
        return start + piece * (size // len(piece)) + end
    pieces, numbers = [], count()
    while size > 0:
        pieces.append(piece.replace("@", str(next(numbers))))
        size -= len(pieces[-1])
    return start + "".join(pieces) + end


# A start, a piece that repeats, and an end. None lists many different nodes or links.
WASTEFUL = {
    "DOT word": ("graph { a -- ", "b", " }"),
    "DOT word with hyphens": ("graph { a -- ", "b-", "b }"),
    "DOT escapes": ('graph { a -- b [x="', '\\"', '"] }'),
    "DOT HTML": ("graph { a -- b [x=<", "<i>", ">] }"),
    "DOT attributes": ("graph { a -- b [", "k@=1 ", "] }"),
    "DOT chain": ("graph { a", "--b", " }"),
    "DOT marks": ("graph { a -- b", ";", " }"),
    "GML keys": ("graph [ ", "k@ 1 ", "]"),
    "GML lists": ("graph [ ", "k [ ] ", "]"),
    "GML entities": ('graph [ label "', "&lt;", '" ]'),
    "XML tags": ("<graphml><graph>", "<a/>", "</graph></graphml>"),
    "XML names": ("<graphml>", "<a@/>", "</graphml>"),
    "XML attributes": ("<graphml ", 'a@="" ', "/>"),
    "XML text": ("<graphml>", "ab<a/>", "</graphml>"),
    "GraphML edges": ("<graph>", '<edge source="a" target="b"/>', "</graph>"),
    "JSON numbers": ('{"x": [', "1.5,", "0]}"),
    "JSON texts": ('{"x": [', '"ab",', "0]}"),
    "JSON objects": ('{"x": [', '{"a":1},', "0]}"),
    "JSON keys": ("{", '"@":"ab",', '"x":0}'),
    "JSON escapes": ('{"x": "', '\\"', '"}'),
    "JSON links": ("[", '["ab","cd"],', "[0,1]]"),
    "wide rows": ("", "ab," * 9000 + "ab\n", ""),
    "wide rows of numbers": ("", "10 " * 9000 + "10\n", ""),
    "wide rows with a header": ("from,to" + ",x" * 9000 + "\n", "ab," * 9000 + "cd\n", ""),
    "one row": ("", "ab ", "\n"),
    "one row over many lines": ("a,b\n", "ab," * 50 + '"\n",', "\n"),
    "doubled quotes": ('a "', '""', '"\n'),
    "short rows": ("", "ab cd\n", ""),
    "comments": ("a b\n", "#\n", ""),
    "SNDlib demands": ("DEMANDS (\n", "d(ab cd)1 1\n", ")\n"),
    "BRITE rows": ("Nodes: ( 2 )\n", "ab cd ef gh\n", ""),
    "Rocketfuel neighbours": ("1 @A -> ", "<22>", " =a r0\n"),
    "Pajek lists": ("*Vertices 20\n*Edgeslist\n", "10 11 12 13 14\n", ""),
    "YAML list": ("nodes: [a]\nx: [", "1,", "1]\n"),
    "Kathará interfaces": ("", "r1[0]=D@\n", ""),
}
