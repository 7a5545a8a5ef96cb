"""CAIDA's AS relationships, serial 1 and 2, whose kinds are not kept, and Ark's AS links."""

from topologies.draft import Draft, check_size
from topologies.numbers import is_whole, to_number
from topologies.source import BadText, Incomplete, Source, counted, shown
from topologies.tables import read_table


def read_relationships(source: Source) -> Draft:
    draft = Draft()
    table = read_table(source)
    for source.line, cells in table.rows:
        if not draft.nodes and not cells[0][:1].isdigit():
            continue  # a title or a header
        numbered = all(cell.isascii() and cell.replace(".", "").isdigit() for cell in cells[:2])
        if len(cells) < 3 or not numbered or to_number(cells[2]) not in (-1, 0, 1, 2):
            found = shown(table.delimiter.join(cells))
            raise Incomplete(f"expected AS|AS|relationship, found {found}")
        draft.link(cells[0], cells[1], directed=True)
    return draft


def read_links(source: Source) -> Draft:
    """Rows of D are direct links. T and M, the time span and the monitors, are not kept."""
    check_size(0, source.text.count("\nD"))
    draft = Draft()
    indirect = shared = 0
    for line in source.lines():
        kind, *cells = line.split(maxsplit=3)
        if kind not in ("T", "M", "D", "I") or len(cells) < 2:
            raise BadText(f"expected D, I, M or T and its values, found {shown(line)}")
        if kind == "I":
            indirect += 1
        elif kind == "D" and all(is_whole(cell.replace(".", "")) for cell in cells[:2]):
            draft.link(cells[0], cells[1], directed=True)
        elif kind == "D":
            shared += 1
    if indirect:
        draft.notes.append(f"left out {counted(indirect, 'indirect link')}, over unknown hops")
    if shared:
        draft.notes.append(f"left out {counted(shared, 'link')} to a set of several ASes")
    return draft
