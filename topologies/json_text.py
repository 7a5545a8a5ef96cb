"""JSON documents whose faults can be traced to a line."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from topologies.limits import MAX_DEPTH, MAX_JSON_MEMORY, MAX_NODES, MAX_PARTS
from topologies.source import BadText, Source, check_limit, shown
from topologies.tokens import without_escapes

_STRING = r'"[^"]*"?'
_GAP = re.compile(r"[\s,:]*")


class _RepeatedKey(Exception):
    pass


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        raise _RepeatedKey
    return result


def looks_like_json(text: str) -> bool:
    return bool(re.match(r'\s*(\{\s*(["\'}]|$)|\[\s*([\[{"\]]|[-0-9.]+\s*[,\]]|$))', text))


class Document:
    """A parsed JSON file. The line of a value is only worked out if it is at fault."""

    def __init__(self, source: Source) -> None:
        self._text = source.text
        self._check_size(without_escapes(self._text))
        self._check_depth(without_escapes(self._text))
        try:
            self.root: Any = json.loads(self._text, object_pairs_hook=_object)
        except json.JSONDecodeError as fault:
            raise self._explain(fault, source.last_line) from None
        except _RepeatedKey:
            raise self._repeated_key() from None
        except ValueError:
            raise BadText("a number in this JSON has thousands of digits") from None

    def _explain(self, fault: json.JSONDecodeError, last_line: int) -> BadText:
        rest = self._text[fault.pos :].strip()
        if self._depth > 0 and "\n" not in rest and not rest.endswith(("]", "}")):
            return BadText("the JSON stops early; the file is cut short", last_line)
        if rest.startswith(("//", "/*", "#")):
            cause = "comments are not allowed"
        elif rest.startswith(("]", "}")) and self._text[: fault.pos].rstrip().endswith(","):
            cause = "no comma may follow the last entry"
        else:
            cause = fault.msg.removesuffix(" at").removesuffix(" starting").lower()
        return BadText(f"this is not valid JSON ({cause}, at column {fault.colno})", fault.lineno)

    def _check_size(self, text: str) -> None:
        """Python's parser builds every value at once, so what that would take is added up first."""
        lists, objects, commas, keys, quotes = map(text.count, '[{,:"')
        check_limit(lists + objects, MAX_PARTS, "lists and objects")
        texts = max(0, quotes // 2 - keys)
        memory = 96 * lists + 192 * objects + 36 * commas + 32 * keys + 56 * texts
        allowed = min(2**25 + 20 * len(text), MAX_JSON_MEMORY)
        if memory > allowed:
            raise BadText(
                f"this JSON has so many values that it would pass the limit of {allowed >> 20} MiB "
                "of memory; save the data as CSV"
            )
        names = set()
        for string in re.finditer(rf"({_STRING})(\s*:)?", text) if keys > MAX_NODES else ():
            if string[2]:
                names.add(string[1])
                check_limit(len(names), MAX_NODES, "different keys")

    def _check_depth(self, text: str) -> None:
        self._depth = 0
        for token in re.finditer(rf"{_STRING}|([\[{{])|([\]}}])", text):
            if token.lastindex:
                self._depth += 1 if token.lastindex == 1 else -1
                if self._depth > MAX_DEPTH:
                    raise BadText(
                        f"the JSON is nested deeper than the limit of {MAX_DEPTH}",
                        self._line_at(token.start()),
                    )

    def _repeated_key(self) -> BadText:
        seen: list[set[str]] = []
        for token in re.finditer(rf"({_STRING})(\s*:)?|[{{}}]", without_escapes(self._text)):
            if token[0] == "{":
                seen.append(set())
            elif token[0] == "}":
                seen.pop()
            elif token[2]:
                key = json.loads(self._text[token.start() : token.end(1)])
                if key in seen[-1]:
                    return BadText(f"{shown(key)} is given twice", self._line_at(token.start()))
                seen[-1].add(key)
        raise AssertionError("the parser saw a repeated key")

    def _line_at(self, position: int) -> int:
        return self._text.count("\n", 0, position) + 1

    def _skip(self, position: int) -> int:
        gap = _GAP.match(self._text, position)
        return gap.end() if gap else position

    def line_of(self, *path: str | int) -> int:
        """The line on which the value at this path of keys and indexes starts."""
        decoder = json.JSONDecoder()
        position = self._skip(0)
        for step in path:
            position = self._skip(position + 1)
            index = 0
            while True:
                key: object = index
                if isinstance(step, str):
                    key, position = decoder.raw_decode(self._text, position)
                    position = self._skip(position)
                if key == step:
                    break
                position = self._skip(decoder.raw_decode(self._text, position)[1])
                index += 1
        return self._line_at(position)

    @contextmanager
    def at(self, *path: str | int) -> Iterator[None]:
        """Blame any fault that has no line yet on the value at this path."""
        try:
            yield
        except BadText as fault:
            fault.line = fault.line or self.line_of(*path)
            raise


def key_in(mapping: object, *names: str) -> str | None:
    """The first of the names that is a key of a JSON object, in the object's own letter case."""
    if not isinstance(mapping, dict):
        return None
    if names[0] in mapping:
        return names[0]
    keys = {key.strip().lower(): key for key in mapping}
    return next((keys[name] for name in names if name in keys), None)


def value_in(mapping: Any, *names: str) -> Any:
    key = key_in(mapping, *names)
    return None if key is None else mapping[key]
