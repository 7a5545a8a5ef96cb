"""yEd's Trivial Graph Format: a node on each line, a lone ``#``, then a link on each line."""

import re
from itertools import islice

from topologies.draft import Draft, check_size
from topologies.limits import MAX_NODES
from topologies.source import Incomplete, Source, ambiguous, shown
from topologies.tables import COMMENTS


def fits(source: Source) -> bool:
    """Whether a lone ``#`` stands between distinct ids and links that name only those."""
    if not re.search(r"(?m)^[ \t]*#[ \t]*$", source.text):
        return False
    if source.name.lower().endswith(".tgf"):
        return True
    labels: dict[str, str] = {}
    lines = source.lines(())
    for line in lines:
        if line == "#" and labels:
            break
        if not line.startswith(COMMENTS):
            node, label = _split(line, 2)
            if node in labels or len(labels) > MAX_NODES:
                return False
            labels[node] = label
    links = [_split(line, 3)[:2] for line in islice(lines, 100) if not line.startswith(COMMENTS)]
    if not links or not all(end in labels for ends in links for end in ends):
        return False
    if all(_split(label, 2)[0] in labels for label in labels.values()) and any(
        label != node for node, label in labels.items()
    ):
        raise ambiguous("the lone # may be a comment", edges="a list of links", tgf="yEd's TGF")
    return True


def read(source: Source) -> Draft:
    nodes = source.text.count("\n", 0, source.text.find("\n#"))
    check_size(nodes, source.text.count("\n") - nodes - 2)
    draft = Draft()
    lines = source.lines(())
    for line in lines:
        if line == "#" and draft.nodes:
            break
        if not line.startswith("#"):
            node, label = _split(line, 2)
            draft.declare(node, {"label": label})
    example = ""
    for line in lines:
        if not line.startswith("#"):
            a, b, label = _split(line, 3)
            if not b:
                raise Incomplete(f"a link needs two nodes, found {shown(line)}")
            draft.link(draft.declared(a), draft.declared(b), directed=True)
            example = example or label
    if example:
        draft.notes.append(f"did not use the links' labels, such as {shown(example)}")
    return draft


def _split(line: str, parts: int) -> list[str]:
    return [*line.split(maxsplit=parts - 1), "", ""][:parts]
