"""Edge lists and CSV: a link on each row, with or without a header."""

import re
from collections import Counter
from collections.abc import Iterator

import networkx as nx

from topologies.attributes import (
    Meaning,
    is_absent,
    link_attribute,
    quantity,
    split_unit,
    units_of,
    with_units,
)
from topologies.doubts import stand_in
from topologies.draft import Draft, check_size
from topologies.limits import MAX_LINE, MAX_NODES
from topologies.names import clean, fold
from topologies.numbers import decimal_mark, is_number, is_whole, to_number
from topologies.readers.columns import Layout, find_layout
from topologies.rows import Row, Rows
from topologies.source import BadText, Incomplete, Source, counted, listed, shown
from topologies.tables import (
    COMMENTS,
    SPREADSHEET_ERROR,
    WIDEST_LIST,
    Table,
    heading,
    means_total,
    unguard,
)

_DICT_ROW = re.compile(r"(\S+)\s+(\S+)\s+\{(.*)\}|([^,;|]+)[,;|]([^,;|]+)[,;|]\{(.*)\}")
_DICT_ENTRY = re.compile(r"""['"](\w{1,40})['"]:\s*(?:np\.\w{1,20}\()?['"]?([^,'")]{0,100})""")
_IF_IT_IS = "If it is a list of links, add --format edges, or name its ends with --ends"


def read(
    source: Source,
    table: Table,
    ends: tuple[str, str] | None = None,
    *,
    certain: bool = False,
    last_counts: bool = False,
) -> Draft:
    """Unless it is ``certain`` to be a list of links, the table has to look like one.

    With ``last_counts``, a link that is listed again, either way round, replaces the earlier.
    """
    draft = Draft()
    if [heading(cell) for cell in table.rows[0].cells] == ["node", "demand"]:
        raise BadText("this is a demand file: give it as --demand, to a map", table.rows[0].line)
    layout = find_layout(table, ends, draft.notes)
    header, places, rows, is_named = layout
    if header and len(rows) > 1 and (joined := with_units(header, rows[0], places)):
        header, rows = joined, rows[1:]
    last = [cell for end in places for cell in rows[-1].cells[end : end + 1] if cell]
    if len(rows) > 1 and len(last) == 1 and means_total(last[0]):
        rows = rows[:-1]
    widths = _survey(source, rows, places)
    is_guess = not (certain or is_named)
    if is_guess and not header:
        _check_looks(layout, max(widths))
    columns, units = _value_columns(header, places, widths, draft)
    decimal = decimal_mark(_numbers(rows, list(columns)), table.delimiter)
    width = len(header.cells) if header else max(widths.most_common(1)[0][0], max(places) + 2)
    for row in rows:
        source.line, cells = row
        if layout.header and cells == layout.header.cells:
            continue  # two files were joined
        _check_shape(row, places, width, table.delimiter)
        values = {}
        for column, meaning in columns.items():
            if column < len(cells) and not is_absent(cell := cells[column]):
                if column in units:
                    cell = f"{cell} {row.cell(units[column])}".strip()
                values[meaning.attribute] = _value(cell, meaning, decimal, header)
                if not meaning.scale and cell[-1].isdigit():
                    draft.unitless.add(meaning.attribute)
        a, b = (unguard(cells[end]) for end in places)
        draft.link(a, b, values, directed=not last_counts, same=last_counts)
    _check_complete(source, rows, table.delimiter)
    if is_guess:
        if not header and len(widths) > 1 and not table.width:
            _refuse_ragged(rows, widths)
        _check_first_column_is_an_end(layout)
        check_little_is_lost(draft, rows, _IF_IT_IS)
    _note_odd_names(draft)
    _note_stand_ins(draft)
    return draft


def has_attribute_dicts(source: Source) -> bool:
    """Whether the rows are like ``a b {'weight': 2}``, which NetworkX writes by default."""
    return any(map(_DICT_ROW.fullmatch, source.head(COMMENTS, MAX_LINE)[:1]))


def attribute_dict(text: str) -> dict[str, str]:
    """The plain values between a Python dictionary's braces. Nothing is evaluated."""
    return dict(_DICT_ENTRY.findall(text))


def read_attribute_dicts(source: Source) -> Draft:
    check_size(0, source.text.count("}\n"))
    draft = Draft()
    for line in source.lines(COMMENTS):
        row = _DICT_ROW.fullmatch(line)
        if not row:
            raise BadText(f"expected two nodes and {{attributes}}, found {shown(line)}")
        a, b, values = (part for part in row.groups() if part is not None)
        draft.link(a, b, attribute_dict(values), directed=True)
    return draft


def _survey(source: Source, rows: Rows, ends: tuple[int, int]) -> Counter[int]:
    """How many rows are of each width. A large table meets the limits on nodes here, early."""
    widths: Counter[int] = Counter()
    nodes: set[str] = set()
    for source.line, cells in rows:
        widths[len(cells)] += 1
        if 2 * len(rows) > MAX_NODES and len(cells) > max(ends):
            for end in ends:
                if cells[end] not in nodes:
                    nodes.add(clean(cells[end]))
                    check_size(len(nodes), 0)
    return widths


def _numbers(rows: Rows, columns: list[int]) -> Iterator[tuple[int, str]]:
    """The cells that may show a decimal mark, without their units."""
    for line, cells in rows if columns else ():
        for column in columns:
            if column < len(cells) and not cells[column].isdigit():
                yield line, split_unit(cells[column])[0]


def _check_looks(layout: Layout, width: int) -> None:
    """Refuse a table with no header that has too many columns, or syntax in place of names."""
    rows, ends = layout.rows, layout.ends
    if width - ends[0] > (WIDEST_LIST if len(rows) > 1 else 3):
        raise BadText(
            f"{counted(len(rows), 'row')} of up to {width:,} cells with no header: that is not "
            f"square, as a matrix is, and links would use only 3 cells of each. {_IF_IT_IS}",
            rows[0].line,
        )
    for line, cells in rows[:100]:
        for cell in cells[ends[0] : ends[1] + 1]:
            if re.search(r"^[-=<>|*+:]+$|\w:$|=|^[\[{(<]+[^\]})>]*$", cell):
                raise BadText(
                    f"{shown(cell)} does not look like a node's name, and the file is in none of "
                    f"the formats that can be read. {_IF_IT_IS}",
                    line,
                )


def _refuse_ragged(rows: Rows, widths: Counter[int]) -> None:
    """Only this is let pass: a few links among the others lack their weight."""
    usual, count = widths.most_common(1)[0]
    has_few_gaps = set(widths) == {2, 3} and 5 * widths[2] <= len(rows) and len(rows[0].cells) == 3
    # In an adjacency list, no node starts two rows.
    if has_few_gaps and len({row.cells[0] for row in rows}) < len(rows):
        return
    odd = next(row for row in rows if len(row.cells) != usual)
    raise BadText(
        f"this row has {len(odd.cells)} cells, against {usual} in {counted(count, 'other')}; "
        "add --format edges if some links have no weight, or --format adjlist for each node and "
        "its neighbours",
        odd.line,
    )


def check_little_is_lost(draft: Draft, rows: Rows, way_out: str) -> None:
    """Columns that are no links' ends give loops, repeats, and pieces that do not hang together."""
    pieces = nx.utils.UnionFind()
    for pair in draft.links:
        pieces.union(*pair)
    sizes = Counter(pieces[a] for a, _ in draft.links)
    kept = max(sizes.values(), default=0)
    apart, repeats = len(draft.links) - kept, len(rows) - len(draft.links) - draft.loops
    is_two_digits = len(draft.nodes) == 2 < len(rows) and draft.loops  # as in a part of a matrix
    if kept and (is_two_digits or 3 * (apart + draft.loops) > len(rows) or 2 * kept < len(rows)):
        losses = {
            "join a node to itself": draft.loops,
            "repeat a link": repeats,
            "be cut off from the rest": apart,
        }
        seen = ", ".join(f"{count:,} would {what}" for what, count in losses.items() if count)
        raise BadText(
            f"this does not look like a list of links: of its {len(rows):,} rows, {seen}. "
            + way_out,
            rows[0].line,
        )


def _check_first_column_is_an_end(layout: Layout) -> None:
    """A column with no value twice may number the links, if the next two make a network."""
    first, rows = layout.ends[0], layout.rows[:1000]
    triples = [row.cells[first : first + 3] for row in rows]
    if len(rows) < 3 or any(len(triple) < 3 for triple in triples):
        return
    if layout.header and any(map(link_attribute, layout.header.cells[first + 2 : first + 3])):
        return
    ids, tails, heads = map(set, zip(*triples, strict=True))
    other = nx.Graph(triple[1:] for triple in triples)
    is_sound = other.number_of_edges() == len(rows) and not nx.number_of_selfloops(other)
    is_whole = len(rows) < len(layout.rows) or nx.is_connected(other)
    if len(ids) == len(rows) and tails & heads and is_sound and is_whole:
        raise BadText(
            f"column {first + 1} may hold the links' ids or their first ends; add --ends "
            f"{first + 2},{first + 3} for the one, or --ends {first + 1},{first + 2} for the other",
            rows[0].line,
        )


def _value_columns(
    header: Row | None, ends: tuple[int, int], widths: Counter[int], draft: Draft
) -> tuple[dict[int, Meaning], dict[int, int]]:
    """What the columns of values mean, and for some of them, the column that has their units."""
    if header is None:
        after = max(ends) + 1
        which = "the third column" if after == 2 else f"column {after + 1}"
        if min(widths) > after + 1:
            draft.notes.append(
                f"took {which} as the weight and left out the later ones, "
                "which need a header such as source,target,weight,capacity,delay"
            )
        if 0 < (bare := sum(widths[width] for width in range(after + 1))) < widths.total():
            draft.notes.append(f"took {which} as the weight, absent in {counted(bare, 'row')}")
        return {after: Meaning("weight", 0, None)} if max(widths) > after else {}, {}
    known = sorted(
        (meaning[:2], column, meaning)
        for column, name in enumerate(header.cells)
        if column not in ends and (meaning := link_attribute(name))
    )
    columns = dict({rank[0]: (at, meaning) for rank, at, meaning in reversed(known)}.values())
    units: dict[int, int] = {}
    for column, name in enumerate(header.cells):
        if column not in ends and (of := units_of(name)) is not None:
            # A plain "unit" is of the column before it, or else of the only one with values.
            measured = (at for at, meaning in columns.items() if meaning.attribute != "weight")
            fitting = [at for at in measured if heading(header.cells[at]).startswith(of)]
            if len(fitting) > 1 and column - 1 not in fitting:
                raise BadText(
                    f"cannot tell whose unit {shown(name)} is; give it a name such as delay_unit",
                    header.line,
                )
            if fitting:
                units[column - 1 if column - 1 in fitting else fitting[0]] = column
    used = {*ends, *columns, *units.values()}
    if unused := [name for column, name in enumerate(header.cells) if name and column not in used]:
        draft.notes.append(f"did not use the column{'s' * (len(unused) > 1)} {listed(unused)}")
    return columns, units


def _check_shape(row: Row, ends: tuple[int, int], width: int, delimiter: str) -> None:
    if len(row.cells) <= max(ends) or not all(row.cells[end] for end in ends):
        seen = f"a link needs two nodes, but this row has {shown(delimiter.join(row.cells))}"
        if len(row.cells) == 1 and width > 3:
            seen += ", alone like a section's title; a table has one list of links, and no sections"
        raise Incomplete(seen)
    for end in ends:
        if SPREADSHEET_ERROR.fullmatch(row.cells[end]):
            raise BadText(f"{shown(row.cells[end])} is a spreadsheet's error, not a node")
    if len(row.cells) > width:
        raise BadText(
            f"this row has {len(row.cells)} cells where at most {width} are expected; put quotes "
            f"around a name or number that holds {delimiter!r}"
        )


def _value(cell: str, meaning: Meaning, decimal: str, header: Row | None) -> float:
    value = quantity(cell, meaning, decimal)
    if value is None:
        what = meaning.attribute.partition("_")[0]
        hint = "; quote names that hold spaces, name the columns in a header, or add --ends"
        hint *= not header
        raise BadText(
            f"the {what} {shown(cell)} is negative"
            if is_number(cell)
            else f"the {what} {shown(cell)} is not a number{hint}"
        )
    return value


def _check_complete(source: Source, rows: Rows, delimiter: str) -> None:
    """Use what little an edge list can show of having been cut short."""
    promise = re.search(r"(?im)^#\s*nodes:\s*\d+\s+edges:\s*(\d{1,12})", source.text[:2000])
    if promise and len(rows) < int(promise[1]):
        raise BadText(
            f"the file ends after {len(rows):,} of the {int(promise[1]):,} links that its "
            "opening comment promises; if that is meant, remove the comment"
        )
    last = source.text.rpartition("\n")[2]
    width = min((len(row.cells) for row in rows[-1000:-1]), default=0)
    short = len(rows[-1].cells) < width and last.count(delimiter) < width - (delimiter != " ")
    if short and last.strip() and rows[-1].line == source.last_line and len(rows) > 2:
        raise BadText("the last row has fewer cells than the others; is the file cut short?")


def _note_stand_ins(draft: Draft) -> None:
    """A matrix that was written out as a list has a row for each pair, linked or not."""
    links, size = draft.links.values(), len(draft.nodes)
    lists_all = size > 2 and 2 * len(links) >= size * (size - 1)
    for attribute in ("weight", "capacity_mbps", "delay_ms", "length_km"):
        has_zero = lists_all and any(link.get(attribute) == 0 for link in links)
        odd = 0 if has_zero else None if "capacity" in attribute else stand_in(links, attribute)
        if odd is not None:
            draft.notes.append(
                f"kept the links whose {attribute.partition('_')[0]} is {odd:.10g}; "
                "if that means no link, remove their rows"
            )


def _note_odd_names(draft: Draft) -> None:
    """Nothing lists an edge list's nodes, so a gap, or a name typed in two ways, makes a node."""
    if gap := next(filter(is_absent, draft.nodes), None):
        draft.notes.append(f"took {shown(gap)} as a node's name, not as a missing one")
    seen: dict[str, str] = {}
    for node in draft.nodes:
        if is_whole(node):
            continue
        twin = seen.setdefault(fold(node), node)
        if (number := to_number(node)) is not None and f"{number:.15g}" in draft.nodes:
            twin = f"{number:.15g}"  # a column with a gap comes out of pandas as 7.0
        if twin != node:
            draft.notes.append(
                f"took {shown(twin)} and {shown(node)} as different nodes, though they differ "
                "only in letter case, accents, spaces or the way to write a number"
            )
            return
