"""``cdsma replay``: a run's folder as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.output import plain


def replay(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR [DIR]", help="A run's folder, or two to play side by side."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "replay.html"
    ),
    service: Annotated[
        str | None, typer.Option(metavar="NAME", help="Open on one of several services.")
    ] = None,
) -> None:
    """Save a run as one HTML file that plays in any browser, with no root or network."""
    from testbed.web.replay import write_replay

    write_replay(folders, out, service)
    print(f"Saved {plain(str(out))}. Open it in a browser.")
