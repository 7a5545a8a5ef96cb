"""How large an input may be. Anything past these is refused before it costs much."""

MAX_BYTES = 64 * 2**20
"""Of a file, both as stored and after decompression."""
MAX_NODES = 1_000_000
MAX_LINKS = 2_000_000
"""As listed in the file, before parallel links are merged."""
MAX_PARTS = 5_000_000
"""Tags of an XML file, or lists and objects of a JSON file."""
MAX_DEPTH = 64
"""Of nested XML elements, JSON values, GML lists and DOT subgraphs."""
MAX_NAME = 1000
"""Characters in an id or a label."""
MAX_COLUMNS = 10_000
"""Cells in a row of a table."""
