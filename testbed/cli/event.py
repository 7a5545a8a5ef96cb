"""``cdsma event``: one subcommand for each thing that can be done to a running lab."""

import inspect
import time
from typing import Annotated, Any

import msgspec
import typer

from testbed import scenario
from testbed.cli.attach import LabName, attach
from testbed.cli.following import following
from testbed.cli.output import plain, stderr, warn
from testbed.record.building import begin_event
from testbed.record.wording import Names
from testbed.scenario.playing import carry_out
from testbed.scenario.reading import make_deed, shipped
from testbed.scenario.steps import KINDS, Deed, Wait
from testbed.spec.actions import KEYS, Action
from testbed.spec.refusals import services_of
from testbed.spec.toml_file import read_toml

app = typer.Typer(
    help="Do something to a running lab: shift demand, cut a link, crash a node, move the service.",
    no_args_is_help=True,
)

RECOVERY_S = 2.0
"""How long the clients get to notice a repair, before the outcome of an event is told."""


def _parameter(field: msgspec.structs.FieldInfo) -> inspect.Parameter:
    metavar, text = KEYS[field.name]
    kind = str if field.name == "routing" else field.type
    if field.required or field.name == "node":
        metavar = metavar if field.required else f"[{metavar}]"
        info = typer.Argument(metavar=metavar, help=text)
    else:
        flag = "--on/--off" if field.name == "on" else f"--{field.name}"
        info = typer.Option(flag, metavar=metavar, help=text)
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if field.required else field.default,
        annotation=Annotated[kind, info],
    )


def _add_command(word: str, kind: type[Deed]) -> None:
    def command(name: str | None, **values: Any) -> None:
        _do(make_deed(kind, values), name)

    lab = inspect.Parameter(
        "name", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=LabName
    )
    parameters = [*map(_parameter, msgspec.structs.fields(kind)), lab]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    app.command(word, help=(kind.__doc__ or "").replace("``", "`"))(command)


def _do(deed: Deed, name: str | None) -> None:
    lab = attach(name)
    mends = lab.status().outage is not None
    carry_out(deed, lab)
    about = services_of(deed, lab.plan) if isinstance(deed, Action) else ()
    service = lab.plan.services[about[0]].name if len(about) == 1 else None
    deadline = time.monotonic() + RECOVERY_S
    while (status := lab.status(service)).outage and mends and time.monotonic() < deadline:
        time.sleep(0.1)
    host = Names(begin_event(lab.plan, "packets").nodes)(status.host)
    outlook = ", and a search is under way" if status.searching else ""
    if status.world.converging:
        outlook = ", and OSPF is finding new routes"
    where = f"The service is at {host}"
    if len(status.services) > 1:
        where = f"All {len(status.services)} services are answering"
    elif len(lab.plan.services) > 1:
        where = f"{status.services[0].name} is at {host}"
    lines = [f"Done. {status.outage or f'{where}{outlook}.'}"]
    if status.unsaved is not None:
        lines.append(f"{status.unsaved} Events wait in memory until there is room.")
    stderr.print("\n".join(map(plain, lines)), markup=False, soft_wrap=True)


for _word, _kind in KINDS.items():
    if _kind is not Wait:
        _add_command(_word, _kind)


@app.command()
def play(
    file: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="A TOML file or a shipped name.")
    ] = None,
    name: LabName = None,
) -> None:
    """Play a scenario on the lab. With none, list those that are shipped."""
    if file is None:
        for word, path in shipped().items():
            print(f"{word:<20}{plain(read_toml(path, warn)[0]['description'])}")
        return
    lab = attach(name)
    checked = scenario.load_scenario(file, lab.plan, warn=warn)
    with following(lab):
        scenario.play(checked, lab)
