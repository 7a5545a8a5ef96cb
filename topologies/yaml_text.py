"""YAML as a tree whose values know their line. All scalars stay text, and nothing is expanded."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from topologies.limits import MAX_DEPTH, MAX_LAB_CHARACTERS
from topologies.source import BadText, Source, check_limit, shown


class Value(NamedTuple):
    """A scalar, a list or a mapping. As either of the other two, it is empty."""

    line: int
    text: str = ""
    items: Sequence["Value"] = ()
    entries: Mapping[str, "Value"] = MappingProxyType({})

    def get(self, key: str) -> "Value":
        return self.entries.get(key) or Value(self.line)

    def paths(self, above: str = "") -> Iterator[tuple[str, "Value"]]:
        """All that is in nested mappings. ``a: {b: 1}`` and ``a.b: 1`` have the same path."""
        for key, value in self.entries.items():
            yield (path := f"{above}{key}"[:200]), value
            yield from value.paths(f"{path}.")


def parse_yaml(source: Source) -> Value:
    """The only document. An alias is the text ``*name``, so that it cannot multiply."""
    import yaml

    def value(event: Any, depth: int) -> Value:
        line = event.start_mark.line + 1
        if depth > MAX_DEPTH:
            raise BadText(f"the YAML is nested deeper than the limit of {MAX_DEPTH}", line)
        if isinstance(event, yaml.ScalarEvent):
            return Value(line, event.value)
        if isinstance(event, yaml.AliasEvent):
            return Value(line, f"*{event.anchor}")
        items = []
        while not isinstance(inner := next(events), yaml.CollectionEndEvent):
            items.append(value(inner, depth + 1))
        if isinstance(event, yaml.SequenceStartEvent):
            return Value(line, items=items)
        entries = {}
        for key, entry in zip(items[::2], items[1::2], strict=True):
            if key.text in entries:
                raise BadText(f"{shown(key.text)} is given twice", key.line)
            entries[key.text] = entry
        return Value(line, entries=entries)

    check_limit(len(source.text), MAX_LAB_CHARACTERS, "characters in a lab's file")
    try:
        events: Iterator[Any] = yaml.parse(
            source.text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        )
        documents = (value(event, 0) for event in events if isinstance(event, yaml.NodeEvent))
        top = next(documents, Value(1))
        if more := next((other for other in documents if other.entries or other.items), None):
            raise BadText("a second YAML document starts here; keep one in a file", more.line)
        return top
    except yaml.YAMLError as fault:
        mark = getattr(fault, "problem_mark", None)
        cause = getattr(fault, "problem", "it holds a control character")
        hint = "; fill in the template first" * ("{{" in source.text)
        raise BadText(f"this is not valid YAML: {cause}{hint}", mark and mark.line + 1) from None
