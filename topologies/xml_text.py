"""XML as a tree whose elements know their line. The parser is Expat, with entities refused."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from topologies.limits import MAX_DEPTH, MAX_PARTS
from topologies.source import BadText, Source, shown

_ENDS_EARLY = {
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
}


@dataclass(slots=True)
class Element:
    tag: str
    """In lower case and without its namespace prefix; the attributes' names are in lower case."""
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def all(self, *path: str) -> Iterator["Element"]:
        """The elements at this path of tags below this one."""
        for child in self.children:
            if child.tag == path[0]:
                yield from child.all(*path[1:]) if path[1:] else (child,)

    def text_of(self, *path: str) -> str | None:
        return next((element.text for element in self.all(*path)), None)

    def descendants(self) -> Iterator["Element"]:
        for child in self.children:
            yield child
            yield from child.descendants()


def parse_xml(source: Source) -> Element:
    """The root element."""
    if source.text.count("<") > MAX_PARTS:
        raise BadText(f"the XML has more than the limit of {MAX_PARTS:,} tags")
    text = source.text.lstrip()
    skipped = source.text.count("\n", 0, len(source.text) - len(text))
    parser = expat.ParserCreate("utf-8")  # whatever the file declares: it is decoded already
    parser.buffer_text = True
    top = Element("", {}, 0)
    open_elements: list[tuple[Element, list[str]]] = [(top, [])]

    def line() -> int:
        return parser.CurrentLineNumber + skipped

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_elements) > MAX_DEPTH:
            raise BadText(f"the XML is nested deeper than the limit of {MAX_DEPTH}", line())
        attributes = {name.lower(): value for name, value in attributes.items()}
        element = Element(tag.rpartition(":")[2].lower(), attributes, line())
        open_elements[-1][0].children.append(element)
        open_elements.append((element, []))

    def end(tag: str) -> None:
        element, pieces = open_elements.pop()
        element.text = "".join(pieces).strip()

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
    parser.CharacterDataHandler = lambda piece: open_elements[-1][1].append(piece)
    parser.EntityDeclHandler = refuse_entity
    parser.AttlistDeclHandler = refuse_defaults  # a default is copied into every element
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as fault:
        if fault.code in _ENDS_EARLY:
            raise BadText("the XML stops early; the file is cut short", source.last_line) from None
        cause = expat.errors.messages[fault.code]
        raise BadText(
            f"this is not valid XML: {cause}, at column {fault.offset + 1}", fault.lineno + skipped
        ) from None
    return top.children[0]
