"""Links below a line that counts the nodes and links, as in OR-Library, Matrix Market and Inet."""

from itertools import dropwhile

from topologies.draft import Draft, check_size
from topologies.numbers import either_mark, is_whole
from topologies.readers import edge_list
from topologies.rows import Row, Rows
from topologies.sections import cells_of
from topologies.source import BadText, Source, ambiguous, counted, shown
from topologies.tables import Table, end_columns


def recognise(source: Source, table: Table, ends: tuple[str, str] | None = None) -> Draft | None:
    """The map, if the first row counts what follows."""
    table = _below_titles(table)
    first, below = table.rows[0], table.rows[1:]
    if not below or not (counts := _counts(first, below)):
        return None
    nodes, links = counts
    if len(first.cells) == 2 and len(below) != links and _has_positions(below, nodes):
        return read_inet(source, table)
    if ends:
        return read(source, table, ends) if len(below) == links else None
    if source.text.startswith("%%MatrixMarket"):
        return read(source, table)
    named = _numbers_up_to(nodes, below)
    adds_up = len(below) in (links, 2 * links)  # each link may be listed from both ends
    stands_out = all(len(row.cells) != len(first.cells) for row in below)
    is_cut_off = nodes not in named and links not in named  # as a link
    is_no_link = is_cut_off or (len(named) == nodes and _is_out_of_order(nodes, links, below))
    if stands_out or (named and adds_up and is_no_link):
        draft = read(source, table)
        edge_list.check_little_is_lost(draft, below, "If it is one, add --format counted")
        return draft
    if nodes == len(below) > len(named) == links > 3 and nodes not in named:
        raise BadText(
            f"the first row, {shown(' '.join(first.cells))}, may count the links and then the "
            "nodes; swap the two if it does, or add --format edges if it is a link",
            first.line,
        )
    if named and (adds_up or (links > nodes + 1 and len(below) > 1)):
        raise ambiguous(
            f"the first row, {shown(' '.join(first.cells))}, stands above {len(below):,} links "
            f"between {len(named):,} nodes",
            first.line,
            edges="a link",
            counted="the counts of nodes and links",
        )
    return None


def _below_titles(table: Table) -> Table:
    titles = (not any(map(is_whole, row.cells[:2])) for row in table.rows[:3])
    start = next((index for index, is_title in enumerate(titles) if not is_title), 0)
    for _, cells in table.rows[:start]:
        if end_columns(cells) or len(cells) == len(table.rows[-1].cells):
            return table  # it starts with a header, or a link
    return table._replace(rows=table.rows[start:])


def _counts(first: Row, below: Rows) -> tuple[int, int] | None:
    """The nodes and links that the row would announce."""
    if not 2 <= len(first.cells) <= 4 or not all(map(is_whole, first.cells)):
        return None
    a, b, *more = map(int, first.cells)
    if a == b and more and more[0] == len(below):  # a sparse matrix's rows, columns and entries
        return a, more[0]
    return a, b


def _numbers_up_to(nodes: int, rows: Rows) -> set[int]:
    """The numbers that the rows' ends name, or none if so few nodes cannot account for them."""
    named: set[int] = set()
    for row in rows:
        if not all(is_whole(cell) and int(cell) <= nodes for cell in row.cells[:2]):
            return set()
        named.update(map(int, row.cells[:2]))
        check_size(len(named), 0)
    return named if len(named) <= nodes else set()


def _is_out_of_order(nodes: int, links: int, rows: Rows) -> bool:
    """Whether no program would have put the counts first if they were a link.

    It writes each node's links together, and numbers the nodes without gaps or loops.
    """
    later = dropwhile(lambda row: row.cells[0] == str(nodes), rows)
    columns = 2 if links == nodes or links > nodes + 1 else 1
    return any(str(nodes) in row.cells[:columns] for row in later)


def _has_positions(rows: Rows, nodes: int) -> bool:
    """Whether the rows start with one for each node in turn, and go on with links."""
    return len(rows) > nodes > 1 and all(
        len(cells) == 3 and cells[0] == str(number)
        for number, (_, cells) in enumerate(rows[:nodes])
    )


def _announced(table: Table) -> tuple[int, int, Rows]:
    first, below = table.rows[0], table.rows[1:]
    if not below or not (counts := _counts(first, below)):
        raise BadText("expected the counts of nodes and links, and rows below them", first.line)
    check_size(*counts)
    return *counts, below


def _miscounted(table: Table, announced: int, listed: int, what: str) -> BadText:
    cause = "is the file cut short?" if listed < announced else "correct the count."
    return BadText(
        f"the first row announces {announced:,} {what}, but {listed:,} are listed; {cause} "
        "If that row is a link, add --format edges",
        table.rows[-1].line,
    )


def read(source: Source, table: Table, ends: tuple[str, str] | None = None) -> Draft:
    table = _below_titles(table)
    nodes, links, below = _announced(table)
    has_header = not any(map(is_whole, below[0].cells)) and all(map(is_whole, below[-1].cells[:2]))
    listed = len(below) - has_header
    if listed not in (links, 2 * links):
        raise _miscounted(table, links, listed, "links")
    # OR-Library's first row ends with the number of medians, and its optima take the last repeat.
    is_pmed = len(table.rows[0].cells) == 3 and listed == links == int(table.rows[0].cells[1])
    is_pmed &= not source.text.startswith("%%MatrixMarket")
    rest = Table(below, table.delimiter)
    draft = edge_list.read(source, rest, ends, certain=True, last_counts=is_pmed)
    if is_pmed and (repeats := listed - len(draft.links) - draft.loops):
        draft.notes.append(f"took the last value of {counted(repeats, 'repeated link')}")
    if len(draft.nodes) > nodes:
        raise _miscounted(table, nodes, len(draft.nodes), "nodes")
    if listed > links and any((b, a) not in draft.links for a, b in draft.links):
        raise _miscounted(table, links, listed, "links")
    draft.notes.insert(0, f"took line {table.rows[0].line} as the counts of nodes and links")
    if len(draft.nodes) < nodes:
        draft.about["dropped_nodes"] = nodes - len(draft.nodes)
        draft.notes.append(f"the links name only {len(draft.nodes):,} of the {nodes:,} nodes")
    return draft


def read_inet(source: Source, table: Table) -> Draft:
    table = _below_titles(table)
    nodes, links, below = _announced(table)
    if len(below) != nodes + links:
        raise _miscounted(table, nodes + links, len(below), "nodes and links")
    draft = Draft()
    for row in below[:nodes]:
        node, x, y, *_ = cells_of(source, row, "id x y")
        draft.declare(node, {"x": either_mark(x, "x"), "y": either_mark(y, "y")})
    for row in below[nodes:]:
        a, b, weight, *_ = cells_of(source, row, "from to weight")
        draft.link(draft.declared(a), draft.declared(b), {"weight": either_mark(weight, "weight")})
    return draft
