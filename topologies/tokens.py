"""A stream of tokens, for the formats whose lines mean nothing."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from topologies.limits import MAX_LINE, MAX_TOKENS
from topologies.source import BadText, Incomplete, Source, shown


class Token(NamedTuple):
    kind: str
    """The name of the pattern's group that matched, or ``end``."""
    text: str
    line: int


def without_escapes(text: str) -> str:
    """Text of the same length in which every double quote opens or closes a string."""
    return text.replace("\\\\", "\\_").replace('\\"', "\\_")


class Tokens:
    """Splits text by a pattern of named groups, which has to match at all but white space.

    What the group ``skip`` matches is left out. ``source.line`` follows the last token taken.
    The pattern may not repeat a group: that takes 90 bytes each time round. If the format
    ``escapes`` quotes with a backslash, the pattern does not see those.
    """

    def __init__(self, source: Source, pattern: re.Pattern[str], *, escapes: bool = False) -> None:
        self._source = source
        self._stream = self._scan(pattern, without_escapes(source.text) if escapes else source.text)
        self.ahead = next(self._stream)

    def _scan(self, pattern: re.Pattern[str], searched: str) -> Iterator[Token]:
        if len(searched) > MAX_TOKENS and any(islice(pattern.finditer(searched), MAX_TOKENS, None)):
            raise BadText(f"the file has more than the limit of {MAX_TOKENS:,} words and marks")
        text, line, previous = self._source.text, 1, 0
        for match in pattern.finditer(searched):
            kind = match.lastgroup or ""
            start, end = match.span()
            line += text.count("\n", previous, start)
            previous = start
            if kind == "unclosed":
                raise Incomplete(f"{shown(match[0])} is never closed", line)
            if kind != "skip":
                if end - start > MAX_LINE:
                    raise BadText(
                        f"a word is longer than the limit of {MAX_LINE:,} characters", line
                    )
                yield Token(kind, text[start:end], line)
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
