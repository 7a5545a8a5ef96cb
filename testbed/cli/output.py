"""Where the commands write: results to standard output, all else to standard error."""

import json
import unicodedata

import msgspec
from rich.console import Console
from rich.text import Text

stderr = Console(stderr=True, highlight=False)

_BIDI_CONTROLS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def plain(text: str, *, keep: str = "") -> str:
    """``text`` with the characters that a terminal would obey written as escapes."""
    return "".join(
        c.encode("unicode_escape").decode()
        if (unicodedata.category(c) in ("Cc", "Cs") or c in _BIDI_CONTROLS) and c not in keep
        else c
        for c in text
    )


def warn(text: str) -> None:
    _say("warning: ", "yellow", text)


def complain(text: str) -> None:
    _say("error: ", "bold red", text)


def _say(prefix: str, style: str, text: str) -> None:
    stderr.print(Text.assemble((prefix, style), plain(text, keep="\n")), soft_wrap=True)


def print_json(value: object) -> None:
    """Write one JSON value, the only thing that ``--json`` puts on standard output."""
    # In ASCII, with escapes, it is right in every locale.
    print(json.dumps(json.loads(msgspec.json.encode(value)), indent=2), flush=True)
