"""Makes a command's flags from declared options, and has the flags that commands share."""

import functools
import inspect
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from testbed.cli.output import warn
from testbed.record.planning import settings_from
from testbed.spec.options import Declared
from testbed.spec.settings import OPTIONS

Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]

WEB_PACE = 2.0
WEB_PACE_OF_SEVERAL = 0.5

PANELS = {
    "placement": "Placement",
    "packets": "On packets",
    "live": "A live lab",
    "study": "The study",
    "sweep": "Sweeps: every combination of the values",
}

_Command = Callable[..., None]
_Decorator = Callable[[_Command], _Command]


def takes_options(
    options: Iterable[Declared], *, sweeps: bool = False, **defaults: Any
) -> _Decorator:
    """Give a command these flags. Its first parameter gets those that were typed, unparsed."""
    shared = [_parameter(each, defaults.get(each.name, each.default), sweeps) for each in options]

    def decorate(command: _Command) -> _Command:
        _, *own = inspect.signature(command, eval_str=True).parameters.values()

        @functools.wraps(command)
        def with_options(context: typer.Context, **values: Any) -> None:
            given = {parameter.name: values.pop(parameter.name) for parameter in shared}
            sources = {name: context.get_parameter_source(name) for name in given}
            typed = {
                name for name, source in sources.items() if source and source.name != "DEFAULT"
            }
            command({name: given[name] for name in given if name in typed}, **values)

        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [
            inspect.Parameter("context", keyword, annotation=typer.Context),
            *shared,
            *(parameter.replace(kind=keyword) for parameter in own),
        ]
        with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_options.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_options

    return decorate


def takes_settings(
    *, omit: Collection[str] = (), stays_up: bool = False, **defaults: Any
) -> _Decorator:
    """Replace a command's first parameter, a ``Settings``, with TOPOLOGY and the flags for it."""

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def with_settings(typed: dict[str, Any], **values: Any) -> None:
            web = values.get("web", False)
            settings = settings_from(
                typed, defaults, live="service" not in omit, stays_up=stays_up or web, warn=warn
            )
            pace = defaults.get("pace", 0.0)
            if web:
                pace = WEB_PACE if (settings.services or 1) == 1 else WEB_PACE_OF_SEVERAL
            if "pace" not in typed and settings.trace is not None:  # its users do not wait
                settings = msgspec.structs.replace(settings, pace=0.0)
            elif "pace" not in typed and settings.pace < pace:
                settings = msgspec.structs.replace(settings, pace=pace)
            command(settings, **values)

        offered = (each for each in OPTIONS.values() if each.name not in omit)
        return takes_options(offered, **defaults)(with_settings)

    return decorate


def _parameter(declared: Declared, default: Any, sweeps: bool) -> inspect.Parameter:
    option, flag = declared.option, declared.flag
    metavar, panel = option.metavar or "|".join(declared.choices) or None, PANELS[option.scope]
    kind: Any = declared.type if declared.type in (bool, int, float) and not option.words else str
    if kind is bool:
        flag += f"/--no-{flag[2:]}"
    if declared.repeats:
        kind = list[str]
    if sweeps and option.sweep:
        kind, default, metavar, panel = list[str], None, f"{metavar},...", PANELS["sweep"]
    if default is None or default == ():
        kind, default = kind | None, None
    info = typer.Option(flag, metavar=metavar, help=option.help, rich_help_panel=panel)
    if declared.name == "topology":
        info = typer.Argument(metavar=metavar, help=option.help)
    return inspect.Parameter(
        declared.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if default is msgspec.NODEFAULT else default,
        annotation=Annotated[kind, info],
    )
