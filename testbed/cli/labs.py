"""``cdsma up``, ``exec``, ``web`` and ``down``: a lab that stays up between commands."""

import contextlib
import sys
from typing import Annotated

import typer

from cdsma.addresses import SERVICE_ADDRESS
from cdsma.errors import InputError, RunError
from testbed.channel.connection import Endpoint
from testbed.cli.attach import LabName, attach
from testbed.cli.following import Follower, following
from testbed.cli.options import Json, Out, takes_settings
from testbed.cli.output import complain, plain, print_json, stderr, warn
from testbed.cli.run import Listen, check_ending, finish
from testbed.lab.api import Lab, NotSaved, check_lab
from testbed.lab.execute import CONTROLLER, execute
from testbed.record.building import begin_event
from testbed.record.results import Result
from testbed.record.runfolder import RunFolder
from testbed.scenario import Scenario, load_scenario, play
from testbed.scenario.roles import find_in_lab
from testbed.spec.ospf import CONVERGENCE
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from testbed.terminal import print_summary

DEFAULT_NAME = "default"


@takes_settings(stays_up=True)
def up(
    settings: Settings,
    name: Annotated[
        str,
        typer.Option("--name", "-n", metavar="NAME", envvar="CDSMA_LAB", help="The lab's name."),
    ] = DEFAULT_NAME,
    web: Annotated[bool, typer.Option("--web", help="Serve a live page until Ctrl-C.")] = False,
    listen: Listen = "127.0.0.1:0",
    out: Out = None,
    json: Annotated[bool, typer.Option("--json", help="Print the lab's status as JSON.")] = False,
) -> None:
    """Start a lab that stays up, and keeps its service well placed, until `cdsma down`."""
    if web:
        _check_listen(listen)
    plan = make_plan(settings, packets=True, warn=warn)
    file = plan.settings.scenario
    scenario = None if file is None else load_scenario(file, plan, warn=warn)
    check_lab(plan)
    Endpoint(name).listen().close()  # A name that cannot be had should leave no folder behind.
    folder = RunFolder.create(out, plan)

    stays = web or scenario is not None
    lab = None
    try:
        with Follower(until_ready=not stays) as follower:
            lab = Lab(
                plan, folder, name=name, on_event=follower.on_event, continuous=True, detach=True
            )
            folder.give_to_caller()
            if web:
                _present(lab, listen, scenario)
            elif scenario is not None:
                play(scenario, lab)
    finally:
        if lab is not None and name in Lab.names():
            _say_what_next(lab, folder)
    if json:
        print_json(lab.status())


def _say_what_next(lab: Lab, folder: RunFolder) -> None:
    which = "" if Lab.names() == [lab.name] else f" --name {lab.name}"
    lines = ["", f"The lab {lab.name} is up, and recording in {plain(str(folder.path))}"]
    if (port := lab.plan.settings.port) is not None:
        lines.append(f"Your server is at {SERVICE_ADDRESS} (`service`), port {port}.")
    if lab.plan.settings.app:
        lines.append(f"Your apps write to {plain(str(folder.logs / 'controller.log'))}")
    lines += [
        f"  look:  cdsma status{which}",
        f"  use:   cdsma exec{which} NODE -- COMMAND",
        f"  end:   cdsma down{which}",
    ]
    stderr.print("\n".join(lines), markup=False, soft_wrap=True)


def web(listen: Listen = "127.0.0.1:0", name: LabName = None) -> None:
    """Serve the live page of a running lab, until Ctrl-C."""
    _check_listen(listen)
    lab = attach(name)
    with following(lab):
        _present(lab, listen, None)


def _check_listen(listen: str) -> None:
    from testbed.web import check_listen

    check_listen(listen)


def _present(lab: Lab, listen: str, scenario: Scenario | None) -> None:
    from testbed.web import serve

    with serve(lab, listen=listen) as page, contextlib.suppress(KeyboardInterrupt):
        stderr.print(f"\nOpen {page.url}", markup=False, soft_wrap=True, style="bold")
        stderr.print("Ctrl-C closes the page, and leaves the lab up.\n")
        if scenario is not None:
            stderr.print("The scenario begins when the page opens.\n")
            while not page.wait_for_viewer(1.0):
                lab.status()
            play(scenario, lab)
        for _ in lab.events():
            pass


def exec_(
    node: Annotated[
        str, typer.Argument(metavar="NODE", help="An id, a label, a role or @controller.")
    ],
    command: Annotated[list[str], typer.Argument(metavar="-- COMMAND...", help="What to run.")],
    router: Annotated[
        bool, typer.Option("--router", help="On the node's router instead of its host.")
    ] = False,
    name: LabName = None,
) -> None:
    """Run a command on a node's host, and exit with its status."""
    lab = attach(name)
    place = node if node == CONTROLLER else find_in_lab(node, lab)
    sys.exit(execute(lab, place, command, router=router))


def down(
    name: LabName = None,
    every: Annotated[bool, typer.Option("--all", help="End every named lab.")] = False,
    json: Json = False,
) -> None:
    """End a lab: audit its requests, save its result and remove all that it made."""
    if not every:
        result, unsaved = _end(attach(name), summary=not json)
        if json:
            print_json(result)
        check_ending(result, unsaved)
        return
    results: dict[str, Result | None] = dict.fromkeys(Lab.names())
    failed = False
    for each in results:
        try:
            result, unsaved = _end(Lab.attach(each), summary=not json)
            results[each] = result
            check_ending(result, unsaved)
        except RunError as error:
            complain(str(error))
            failed = True
    if json:
        print_json({"labs": results})
    elif not results:
        stderr.print("No lab is up.")
    sys.exit(failed)


def _end(lab: Lab, *, summary: bool) -> tuple[Result, NotSaved | None]:
    try:
        try:
            if lab.status().world.converging:
                stderr.print(f"Waiting up to {CONVERGENCE:.0f} s for OSPF to converge first.")
            result, unsaved = finish(lab)
        finally:
            with contextlib.suppress(InputError, RunError):
                lab.close()
    except (InputError, RunError) as error:
        raise RunError(f"The lab {lab.name} is down, with no result. {error}") from None
    stderr.print(f"The lab {lab.name} is down.")
    if summary:
        path = lab.folder.path if lab.folder and not unsaved else None
        print_summary(result, begin_event(lab.plan, "packets"), path)
    return result, unsaved
