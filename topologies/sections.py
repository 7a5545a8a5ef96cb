"""Files whose sections open with the number of rows that follow, as REPETITA's and BRITE's do."""

import re
from collections.abc import Sequence

from topologies.draft import check_size
from topologies.rows import Row, Rows
from topologies.source import BadText, Incomplete, Source


def read_sections(source: Source, opening: str, needed: Sequence[str]) -> dict[str, Rows]:
    """The rows of each section, by its name in lower case, checked against its count.

    ``opening`` matches a section's first line, and its groups are the name and the count.
    What comes before the first section is skipped, and so is a row of column names.
    """
    sections: dict[str, Rows] = {}
    promised: dict[str, int] = {}
    rows = None
    opens = re.compile(opening, re.IGNORECASE).fullmatch
    for line in source.lines():
        if match := opens(line):
            if match[1].lower() in sections:
                raise BadText(f"this is a second section of {match[1].lower()}")
            rows = sections[match[1].lower()] = Rows()
            promised[match[1].lower()] = int(match[2])
            check_size(promised.get("nodes", 0), promised.get("edges", 0))
        elif rows is not None and (rows or not re.match(r"(?i)label\s+[a-z]", line)):
            rows.append(source.line, line.split())
    for name, rows in sections.items():
        if len(rows) != promised[name]:
            is_cut = len(rows) < promised[name] and name == list(sections)[-1]
            cause = "is the file cut short?" if is_cut else "correct the count"
            raise BadText(
                f"{promised[name]:,} {name} are announced, but {len(rows):,} are listed; {cause}",
                rows[-1].line if rows else None,
            )
    for name in needed:
        if name not in sections:
            raise BadText(f"there is no section of {name}; is the file cut short?")
    return sections


def cells_of(source: Source, row: Row, columns: str) -> list[str]:
    """The row's cells, which have to fill these columns. Makes it the line that faults name."""
    source.line = row.line
    if len(row.cells) < len(columns.split()):
        raise Incomplete(f"expected the columns {columns}")
    return row.cells
