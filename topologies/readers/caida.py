"""CAIDA's AS relationships, serial 1 and 2. The kind of relationship is not kept."""

from topologies.draft import Draft
from topologies.numbers import to_number
from topologies.source import BadText, Source, shown
from topologies.tables import read_table


def read(source: Source) -> Draft:
    draft = Draft()
    rows, delimiter = read_table(source)
    for source.line, cells in rows:
        if not draft.nodes and not cells[0][:1].isdigit():
            continue  # a title or a header
        numbered = all(cell.isascii() and cell.replace(".", "").isdigit() for cell in cells[:2])
        if len(cells) < 3 or not numbered or to_number(cells[2]) not in (-1, 0, 1, 2):
            found = shown(delimiter.join(cells))
            raise BadText(f"expected AS|AS|relationship, found {found}; is the file cut short?")
        draft.link(cells[0], cells[1], directed=True)
    return draft
