"""Choosing the running lab that a command is meant for."""

from typing import Annotated

import typer

from cdsma.errors import InputError
from testbed.lab.api import Lab

LabName = Annotated[
    str | None,
    typer.Option(
        "--name", "-n", metavar="NAME", envvar="CDSMA_LAB", help="Which lab, if several are up."
    ),
]


def attach(name: str | None) -> Lab:
    """The named lab or, with no name, the only one."""
    if name is None:
        names = Lab.names()
        if not names:
            raise InputError("No lab is up. Start one with `cdsma up TOPOLOGY`.")
        if len(names) > 1:
            raise InputError(f"Several labs are up: {', '.join(names)}. Choose one with --name.")
        name = names[0]
    return Lab.attach(name)
