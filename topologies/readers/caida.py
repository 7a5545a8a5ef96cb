"""CAIDA's AS relationships, serial 1 and 2. The kind of relationship is not kept."""

import re

from topologies.draft import Draft
from topologies.source import BadText, Source, shown

_ROW = re.compile(r"([0-9][0-9.]*) *[|\s]\s*([0-9][0-9.]*) *[|\s]\s*(?:-1|[012])(?:$|[|\s])")


def read(source: Source) -> Draft:
    draft = Draft()
    for line in source.lines():
        row = _ROW.match(line[:200])
        if not row:
            raise BadText(
                f"expected AS|AS|relationship, found {shown(line)}; is the file cut short?"
            )
        draft.link(row[1], row[2], directed=True)
    return draft
