"""Makes a command's flags from declared options, and has the flags that commands share."""

import functools
import inspect
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from testbed.record.runfolder import is_run_folder, repeat_settings
from testbed.spec.options import Declared
from testbed.spec.settings import OPTIONS, Settings

Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]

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


def takes_settings(*, omit: Collection[str] = (), **defaults: Any) -> _Decorator:
    """Replace a command's first parameter, a ``Settings``, with TOPOLOGY and the flags for it."""

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def with_settings(typed: dict[str, Any], **values: Any) -> None:
            given = {name: OPTIONS[name].parse(value) for name, value in typed.items()}
            settings = Settings(**defaults | given)
            if is_run_folder(settings.topology):
                settings = repeat_settings(settings.topology, given, live="service" not in omit)
            command(settings, **values)

        offered = (each for each in OPTIONS.values() if each.name not in omit)
        return takes_options(offered, **defaults)(with_settings)

    return decorate


def _parameter(declared: Declared, default: Any, sweeps: bool) -> inspect.Parameter:
    option, flag = declared.option, declared.flag
    metavar, panel = option.metavar or "|".join(declared.choices) or None, PANELS[option.scope]
    kind: Any = declared.type if declared.type in (bool, int, float) and not option.words else str
    if default is True:
        flag += f"/--no-{flag[2:]}"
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
