"""TOML files as people type and save them."""

import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cdsma.errors import InputError
from topologies.source import open_source, shown

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_CHARACTERS = 100_000


def read_toml(file: Path, warn: Callable[[str], None]) -> tuple[dict[str, Any], str]:
    """A file's top table, and its text. Raises ``InputError``, which names the file."""
    source = open_source(file)
    for note in source.notes:
        warn(f"{file}: {note}")
    if len(source.text) > MAX_CHARACTERS:
        raise InputError(f"{file} is over the limit of {MAX_CHARACTERS:,} characters.")
    # Text pasted from a page has no-break spaces, which TOML allows only inside strings.
    text = re.sub("(\"[^\"\n]*\"|'[^'\n]*')|\xa0", lambda found: found[1] or " ", source.text)
    try:
        return tomllib.loads(text), text
    except (ValueError, RecursionError) as error:
        hint = ' Use plain " quotes.' if re.search("[“”„‘’]", text) else ""
        raise InputError(f"{file} is not valid TOML: {error}.{hint}") from None


def by_name(table: Mapping[str, Any]) -> dict[str, Any]:
    """The table with plain keys. They may be spelt like flags, and in either case."""
    named: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name in named:
            raise InputError(f"{shown(name)} is set twice. Keep one.")
        named[name] = value
    return named
