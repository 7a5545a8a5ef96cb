"""XML as a tree whose elements know their line. The parser is Expat, with entities refused."""

import re
from xml.parsers import expat

from topologies.draft import check_size
from topologies.limits import MAX_COLUMNS, MAX_PARTS
from topologies.source import BadText, Source, check_limit, shown
from topologies.tree import Element, Tree

_PIECE = 2**20
_ENDS_EARLY = {
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
}


def parse_xml(source: Source) -> Element:
    """The root element. Tags lose their namespace prefix."""
    text = source.text
    _check_size(text)
    first = next(re.finditer(r"\S", text)).start()
    skipped = text.count("\n", 0, first)
    names: dict[str, str] = {}  # of tags and attributes, which Expat keeps to the end
    parser = expat.ParserCreate("utf-8", intern=names)  # whatever is declared: it is decoded
    parser.buffer_text = True
    tree = Tree()
    open_elements: list[tuple[dict[str, str], list[str]]] = []

    def line() -> int:
        return parser.CurrentLineNumber + skipped

    def start(tag: str, attributes: dict[str, str]) -> None:
        source.line = line()
        check_limit(len(names), MAX_COLUMNS, "different tags and attributes")
        tree.open(tag.rpartition(":")[2].lower(), source.line)
        open_elements.append(({name.lower(): value for name, value in attributes.items()}, []))

    def add_text(piece: str) -> None:
        pieces = open_elements[-1][1]
        if len(pieces) < MAX_COLUMNS:  # only the gaps between children come in so many pieces
            pieces.append(piece)

    def end(tag: str) -> None:
        attributes, pieces = open_elements.pop()
        tree.close(attributes, "".join(pieces).strip())

    def refuse_entity(name: str, *details: object) -> None:
        raise BadText(
            f"the XML defines the entity {shown(name)}; entities can expand without bound or "
            "read other files, so write its text out instead",
            line(),
        )

    def refuse_defaults(*details: object) -> None:
        raise BadText("the XML declares attributes in its DOCTYPE; remove the DOCTYPE", line())

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = add_text
    parser.EntityDeclHandler = refuse_entity
    parser.AttlistDeclHandler = refuse_defaults  # a default is copied into every element
    try:
        for place in range(first, len(text), _PIECE):
            parser.Parse(text[place : place + _PIECE].encode(errors="replace"))
        parser.Parse(b"", True)
    except expat.ExpatError as fault:
        if fault.code in _ENDS_EARLY:
            raise BadText("the XML stops early; the file is cut short", source.last_line) from None
        cause = expat.errors.messages[fault.code]
        raise BadText(
            f"this is not valid XML: {cause}, at column {fault.offset + 1}", fault.lineno + skipped
        ) from None
    source.line = 1
    return Element(tree)


def _check_size(text: str) -> None:
    check_limit(text.count("<"), MAX_PARTS, "tags")
    check_size(text.count("<node "), text.count("<edge ") + text.count("<link "))
    for long_tag in re.finditer(f"<[^<]{{{MAX_COLUMNS},}}", text):
        start, end = long_tag.span()
        attributes = max(text.count(quote, start, end) // 2 for quote in "\"'")
        if min(attributes, text.count("=", start, end)) > MAX_COLUMNS:
            raise BadText(
                f"an element has more than the limit of {MAX_COLUMNS:,} attributes",
                text.count("\n", 0, start) + 1,
            )
