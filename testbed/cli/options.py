"""The options that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec
import typer

from cdsma.errors import InputError
from testbed.runfolder import is_run_folder, repeat_settings
from testbed.settings import Settings

Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]

TOPOLOGY_HELP = (
    "A file, a catalogue name (geant2012), a generator (grid:7x7, ring:20, ba:100), "
    "or an earlier run's folder."
)


class _Option(NamedTuple):
    type: Any
    metavar: str | None
    help: str


_MODEL = {
    "routing": _Option(str, "sp|ecmp|theory", "One next hop, or all equal-cost ones (also `mp`)."),
    "weights": _Option(bool, None, "Route by the map's link weights instead of hops."),
    "demand": _Option(str, "MODEL|FILE", "uniform, zipf:S, cluster:S, map, or node,demand rows."),
    "start": _Option(str | None, "NODE", "Where the service starts. Default: by the seed."),
    "size": _Option(int | None, "K", "Nodes in the subgraph. Default: 6% and at least 5."),
    "alpha": _Option(float | None, "A", "The subgraph's size as a fraction of all nodes."),
    "radius": _Option(int | None, "R", "Only nodes within R hops of the host report."),
    "policy": _Option(str, "NAME|FILE", "cdsma, lom, verified, or your own."),
    "lom_radius": _Option(int, "R", "How many hops around the host `lom` considers."),
    "hosts": _Option(str | None, "NODE,...", "Only these nodes may host the service."),
    "distance": _Option(str | None, "hops|weight|rtt", "What the cost measures. Default: hops."),
    "delay": _Option(str | None, "MS|map", "Each link's one-way delay."),
    "seed": _Option(int, "N", "Seeds the generators, the demand and the start."),
    "custom": _Option(str | None, "TOPO", "Run TOPOLOGY as Python and take this Mininet Topo."),
}
_PACKETS = {
    "capacity": _Option(str | None, "MBPS|map", "Each link's capacity."),
    "rate": _Option(float | None, "N", "Total requests a second. Default: 1000, less on big maps."),
    "window": _Option(float | None, "S", "Seconds that a round counts for. Default: fitted."),
    "state_mb": _Option(float, "MB", "The size of the service's state, up to 100."),
    "standby": _Option(bool, None, "Keep a hot standby."),
    "ecmp_method": _Option(str, "auto|seed|nftables", "How routers get hashes of their own."),
    "datapath": _Option(str, "auto|kernel|userspace", "Open vSwitch's datapath."),
    "controller": _Option(str, "os-ken|ryu", "What runs the Ryu app."),
}
_LIVE = {
    "scenario": _Option(str | None, "FILE", "Timed events: a TOML file or a shipped name."),
    "service": _Option(str | None, "COMMAND", "Your own server, in place of the store."),
    "port": _Option(int | None, "P", "The TCP or UDP port of --service."),
    "interval": _Option(float | None, "S", "Search this often, as well as when demand changes."),
    "step": _Option(bool, None, "Wait for the presenter between rounds."),
    "pace": _Option(float, "S", "Dwell this long on each phase of a round."),
}
_PANELS = {"Placement": _MODEL, "On packets": _PACKETS, "A live lab": _LIVE}

PACKET_OPTIONS = frozenset(_PACKETS)
LIVE_OPTIONS = frozenset(_LIVE)

_DEFAULTS = {field.name: field.default for field in msgspec.structs.fields(Settings)}

_Command = Callable[..., None]


def takes_settings(
    *, omit: Collection[str] = (), **defaults: Any
) -> Callable[[_Command], _Command]:
    """Replace a command's ``settings`` parameter with TOPOLOGY and the shared options.

    Options in ``omit``, and those that the command declares itself, are left out. With a default
    for ``topology``, or with ``topology`` left out, the argument is not required.
    """

    def decorate(command: _Command) -> _Command:
        own = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for parameter in inspect.signature(command, eval_str=True).parameters.values()
            if parameter.name != "settings"
        ]
        taken = {*omit, *(parameter.name for parameter in own)}
        shared = [p for p in _shared_parameters(defaults) if p.name not in taken]

        @functools.wraps(command)
        def with_settings(typed_in: typer.Context, **values: Any) -> None:
            given = {parameter.name: values.pop(parameter.name) for parameter in shared}
            settings = parse_settings({"topology": "", **defaults, **given})
            if is_run_folder(settings.topology):
                sources = {name: typed_in.get_parameter_source(name) for name in given}
                typed = [name for name, at in sources.items() if at and at.name != "DEFAULT"]
                settings = repeat_settings(
                    settings.topology,
                    {name: getattr(settings, name) for name in typed},
                    live="service" in given,
                )
            command(settings=settings, **values)

        context = inspect.Parameter(
            "typed_in", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context
        )
        parameters = [context, *shared, *own]
        with_settings.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_settings.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_settings

    return decorate


def _shared_parameters(defaults: dict[str, Any]) -> list[inspect.Parameter]:
    def parameter(name: str, kind: Any, info: Any, default: Any) -> inspect.Parameter:
        return inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=defaults.get(name, default),
            annotation=Annotated[kind, info],
        )

    argument = typer.Argument(metavar="TOPOLOGY", help=TOPOLOGY_HELP)
    parameters = [parameter("topology", str, argument, inspect.Parameter.empty)]
    for panel, options in _PANELS.items():
        for name, option in options.items():
            flag = _flag(name)
            if _DEFAULTS[name] is True:
                flag += f"/--no-{name}"
            info = typer.Option(
                flag, metavar=option.metavar, help=option.help, rich_help_panel=panel
            )
            parameters.append(parameter(name, option.type, info, _DEFAULTS[name]))
    return parameters


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse_settings(values: dict[str, Any]) -> Settings:
    """Settings from values as typed. Their ranges are for ``make_plan`` to check."""
    values = dict(values)
    if isinstance(values.get("hosts"), str):
        values["hosts"] = tuple(name.strip() for name in values["hosts"].split(",") if name.strip())
    for name in ("routing", "distance", "ecmp_method", "datapath", "controller"):
        if values.get(name) is None:
            continue
        value = values[name].lower()
        values[name] = "ecmp" if (name, value) == ("routing", "mp") else value
        choices = str((_MODEL | _PACKETS)[name].metavar).split("|")
        if values[name] not in choices:
            raise InputError(f"{_flag(name)} cannot be {value!r}. Use {' or '.join(choices)}.")
    return Settings(**values)
