"""Graphviz's DOT language: all of its grammar, and the attributes that describe a network.

pydot's parser takes seconds for a few hundred links, and pygraphviz needs Graphviz's C library.
"""

import html
import re
from dataclasses import dataclass, field
from itertools import islice, pairwise

from topologies.attributes import Defaults
from topologies.draft import Draft, check_size
from topologies.limits import MAX_COLUMNS, MAX_DEPTH, MAX_LINE, MAX_LINKS
from topologies.source import BadText, Source, check_limit, shown
from topologies.tokens import Tokens

_IN_WORD = r"[\w.]|[^\x00-\x7f\s]|-(?=\w)|(?<=[0-9][eE])\+(?=[0-9])"
_TOKEN = re.compile(
    rf"""(?P<skip>//[^\n]*|\#[^\n]*|/\*.*?\*/)
    |(?P<text>"[^"]*")
    |(?P<html><(?:[^<>]*>|.*?>[^<>]*>))
    |(?P<unclosed>"|/\*|<)
    |(?P<arrow>--|->)
    |(?P<word>(?:-(?=\.))?(?:{_IN_WORD})\w*.*?(?!{_IN_WORD}))
    |(?P<mark>\S)""",
    re.VERBOSE | re.DOTALL,
)
_EXPANSION = 100_000
"""How many more links than it has characters a file may make, by ``{a b c} -- {d e f}``."""


@dataclass
class _Scope:
    node: Defaults = field(default_factory=lambda: Defaults("node"))
    edge: Defaults = field(default_factory=lambda: Defaults("edge"))
    depth: int = 0
    members: dict[str, None] = field(default_factory=dict)


def read(source: Source) -> Draft:
    arrows = re.finditer(r"-(?<!--)[->](?!--)", source.text)
    check_size(0, sum(1 for _ in islice(arrows, MAX_LINKS + 1)))
    return _Parser(source).graph()


class _Parser:
    def __init__(self, source: Source) -> None:
        self._tokens = Tokens(source, _TOKEN, escapes=True)
        self._allowance = _EXPANSION + len(source.text)
        self._draft = Draft()
        self._strict = False

    def graph(self) -> Draft:
        self._strict = self._keyword("strict")
        if not (self._keyword("graph") or self._keyword("digraph")):
            found = self._tokens.take().text
            raise BadText(f"DOT starts with graph or digraph, not with {shown(found)}")
        if self._tokens.ahead.text != "{":
            self._name()
        self._block(_Scope())
        if self._tokens.ahead.text not in ("", ";"):
            if self._tokens.ahead.text.lower() not in ("strict", "graph", "digraph"):
                raise BadText(f"{shown(self._tokens.take().text)} follows the graph's closing }}")
            self._draft.notes.append("read the first of several graphs")
        return self._draft

    def _keyword(self, word: str) -> bool:
        return self._tokens.ahead.text.lower() == word and bool(self._tokens.take())

    def _block(self, scope: _Scope) -> None:
        if scope.depth > MAX_DEPTH:
            raise BadText(f"subgraphs are nested deeper than the limit of {MAX_DEPTH}")
        if (token := self._tokens.take()).text != "{":
            raise BadText(f"expected {{, found {shown(token.text)}")
        while not self._tokens.accept("}"):
            if self._keyword("node"):
                scope.node.update(self._attributes())
            elif self._keyword("edge"):
                scope.edge.update(self._attributes())
            elif self._keyword("graph"):
                self._attributes()
            elif not self._tokens.accept(";"):
                self._statement(scope)

    def _statement(self, scope: _Scope) -> None:
        is_subgraph = self._tokens.ahead.text.lower() in ("subgraph", "{")
        ends = [self._end(scope)]
        directed = False
        while self._tokens.ahead.kind == "arrow":
            directed = self._tokens.take().text == "->"
            ends.append(self._end(scope))
        own = self._attributes()
        if len(ends) == 1 and own and not is_subgraph:
            values = Defaults("node").update(own).values
            for node in ends[0]:
                self._draft.node(node, _expanded(values, node))
        values = (scope.edge.copy().update(own) if own else scope.edge).values
        for tails, heads in pairwise(ends):
            self._allowance -= len(tails) * len(heads)
            if self._allowance < 0:
                raise BadText(f"these groups expand past the limit of {_EXPANSION:,} links")
            for a in tails if heads else ():
                for b in heads:
                    self._draft.link(a, b, values, directed=directed, same=self._strict)

    def _end(self, scope: _Scope) -> list[str]:
        """The nodes of one side of an edge: a subgraph, or a list such as ``a, b:port``."""
        if self._keyword("subgraph") or self._tokens.ahead.text == "{":
            return self._subgraph(scope)
        nodes: list[str] = []
        while not nodes or self._tokens.accept(","):
            name = self._name()
            if self._tokens.accept("="):  # an attribute of the graph
                self._name()
                self._tokens.accept(",")
                return []
            while self._tokens.accept(":"):
                self._name()
            known = len(self._draft.nodes)
            node = self._draft.node(name)
            if len(self._draft.nodes) > known:
                self._draft.node(node, _expanded(scope.node.values, node))
            scope.members[node] = None
            nodes.append(node)
        return nodes

    def _subgraph(self, outer: _Scope) -> list[str]:
        if self._tokens.ahead.text != "{":
            self._name()
        inner = _Scope(outer.node.copy(), outer.edge.copy(), outer.depth + 1)
        self._block(inner)
        outer.members.update(inner.members)
        return list(inner.members)

    def _attributes(self) -> dict[str, str]:
        values: dict[str, str] = {}
        while self._tokens.accept("["):
            while not self._tokens.accept("]"):
                name = self._name()
                value = self._name() if self._tokens.accept("=") else "true"
                if name.lower() == "pos" and len(place := value.rstrip("!").split(",")) in (2, 3):
                    values.update(x=place[0], y=place[1])
                else:
                    values[name] = value
                check_limit(len(values), MAX_COLUMNS, "attributes in one list")
                if not self._tokens.accept(","):
                    self._tokens.accept(";")
        return values

    def _name(self) -> str:
        token = self._tokens.take()
        if token.kind == "word":
            return token.text
        if token.kind == "html":
            words = re.sub(r"<[^<>]*>", " ", token.text[1:-1]).split()
            return html.unescape(re.sub(r"&#\w{8,}", "", " ".join(words)))
        if token.kind != "text":
            hint = "; put quotes around a name that holds it" * (token.text not in "[]{}=;,")
            raise BadText(f"expected a name, found {shown(token.text)}{hint}")
        pieces = [token.text[1:-1]]
        while self._tokens.accept("+"):
            pieces.append(self._tokens.take().text[1:-1])
            check_limit(len(pieces), MAX_COLUMNS, "pieces in one text")
        text = "".join(pieces)
        check_limit(len(text), MAX_LINE, "characters in one text")
        return re.sub(r"\\(.)", _unescape, text, flags=re.DOTALL)


def _unescape(escape: re.Match[str]) -> str:
    """Backslash codes, but for ``\\N``: that is the node's name, which is marked by a NUL."""
    codes = {"\n": "", '"': '"', "\\": "\\", "n": " ", "l": " ", "r": " ", "N": "\0"}
    return codes.get(escape[1], escape[0])


def _expanded(values: dict[str, str], node: str) -> dict[str, str]:
    return {name: value.replace("\0", node, 1) for name, value in values.items()}
