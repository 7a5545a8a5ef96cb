"""The nested elements of an XML or GML file, packed, each with its line."""

from array import array
from collections.abc import Iterator, Mapping
from itertools import chain

from topologies.limits import MAX_COLUMNS, MAX_DEPTH
from topologies.rows import Rows
from topologies.source import BadText, check_limit


class Tree:
    """Filled by a parser. Elements are numbered in the order in which they open."""

    def __init__(self) -> None:
        self.tags: dict[str, int] = {}
        self.tag_of = array("H")
        self.end_of = array("I")
        """The number that follows an element's last descendant."""
        self.row_of = array("I")
        self.rows = Rows()
        """An element's tag and text, then each attribute's name and value."""
        self._open: list[tuple[int, str, int]] = []

    def open(self, tag: str, line: int) -> None:
        if len(self._open) > MAX_DEPTH:
            raise BadText(f"the file is nested deeper than the limit of {MAX_DEPTH}", line)
        if tag not in self.tags:
            self.tags[tag] = len(self.tags)
            check_limit(len(self.tags), MAX_COLUMNS, "different tags", line)
        self._open.append((len(self.tag_of), tag, line))
        self.tag_of.append(self.tags[tag])
        self.end_of.append(0)
        self.row_of.append(0)

    def close(self, attributes: Mapping[str, str], text: str = "") -> None:
        number, tag, line = self._open.pop()
        self.end_of[number] = len(self.tag_of)
        self.row_of[number] = len(self.rows)
        self.rows.append(line, chain((tag, text), *attributes.items()))


class Element:
    """One element, unpacked. Its tag and its attributes' names are in lower case."""

    __slots__ = ("_number", "_tree", "attributes", "line", "tag", "text")

    def __init__(self, tree: Tree, number: int = 0) -> None:
        self._tree, self._number = tree, number
        self.line, cells = tree.rows[tree.row_of[number]]
        self.tag, self.text = cells[:2]
        self.attributes = dict(zip(cells[2::2], cells[3::2], strict=True))

    @property
    def has_children(self) -> bool:
        return self._tree.end_of[self._number] > self._number + 1

    def children(self, *tags: str) -> Iterator["Element"]:
        """The elements right below this one that have any of the tags."""
        tree, number = self._tree, self._number + 1
        wanted = [tree.tags.get(tag) for tag in tags]
        while number < tree.end_of[self._number]:
            if tree.tag_of[number] in wanted:
                yield Element(tree, number)
            number = tree.end_of[number]

    def all(self, *path: str) -> Iterator["Element"]:
        """The elements at this path of tags below this one."""
        for child in self.children(path[0]) if self.has_children else ():
            yield from child.all(*path[1:]) if path[1:] else (child,)

    def text_of(self, *path: str) -> str | None:
        return next((element.text for element in self.all(*path)), None)

    def descendants(self) -> Iterator["Element"]:
        for number in range(self._number + 1, self._tree.end_of[self._number]):
            yield Element(self._tree, number)
