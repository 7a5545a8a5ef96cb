"""A stream of tokens, for the formats whose lines mean nothing."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from topologies.source import BadText, Source, shown


class Token(NamedTuple):
    kind: str
    """The name of the pattern's group that matched, or ``end``."""
    text: str
    line: int


class Tokens:
    """Splits text by a pattern of named groups, which has to match at every place.

    What the group ``skip`` matches is left out. ``source.line`` follows the last token taken.
    """

    def __init__(self, source: Source, pattern: re.Pattern[str]) -> None:
        self._source = source
        self._stream = self._scan(pattern)
        self.ahead = next(self._stream)

    def _scan(self, pattern: re.Pattern[str]) -> Iterator[Token]:
        line = 1
        for match in pattern.finditer(self._source.text):
            text = match[0]
            if match.lastgroup == "unclosed":
                raise BadText(f"{shown(text)} is never closed; is the file cut short?", line)
            if match.lastgroup != "skip":
                yield Token(match.lastgroup or "", text, line)
            line += text.count("\n")
        yield Token("end", "", self._source.last_line)

    def take(self) -> Token:
        """The next token. The end of the file is a fault here."""
        token = self.ahead
        self._source.line = token.line
        if token.kind == "end":
            raise BadText("the file stops before its brackets are closed; it is cut short")
        self.ahead = next(self._stream)
        return token

    def accept(self, text: str) -> bool:
        """Take the next token if it is this one."""
        if found := self.ahead.text == text:
            self.take()
        return found
