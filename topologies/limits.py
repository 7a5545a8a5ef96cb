"""How large an input may be. Anything past these is refused before it costs much."""

MAX_BYTES = 64 * 2**20
"""Of a file, both as stored and after decompression."""
MAX_NODES = 1_000_000
MAX_LINKS = 2_000_000
"""As listed in the file, before parallel links are merged. Also the lines of a table."""
MAX_PARTS = 5_000_000
"""Tags of XML, lists and objects of JSON, or lines of any other format that has lines."""
MAX_TOKENS = 20_000_000
"""Words and marks of a GML or DOT file."""
MAX_DEPTH = 64
"""Of nested XML elements, JSON and YAML values, GML lists and DOT subgraphs."""
MAX_NAME = 1000
"""Characters in an id or a label."""
MAX_LINE = 4_000_000
"""Characters in a row, or in one word or quoted text of a format whose lines mean nothing."""
MAX_COLUMNS = 10_000
"""Cells in a row of a table, attributes of one element, or different tags in a file."""
MAX_CELLS = 5_000_000
"""Of a worksheet, or of an array that is read as a map."""

# The parsers of these formats are not ours, and take much memory for each value.
MAX_JSON_MEMORY = 600 * 2**20
MAX_WORKBOOK_TAGS = 1_000_000
MAX_LAB_CHARACTERS = 1_000_000
"""Of a containerlab, netlab or Kathará file."""
