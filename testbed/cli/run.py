"""``cdsma run``: a search on real packets."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cdsma.errors import InputError, RunError
from testbed.cli import STARTED
from testbed.cli.options import Json, Out, takes_settings
from testbed.cli.output import print_json, stderr, warn
from testbed.lab.api import Lab, NotSaved, check_lab
from testbed.record import events
from testbed.record.building import begin_event
from testbed.record.results import Result
from testbed.record.runfolder import RunFolder
from testbed.spec import actions
from testbed.spec.options import flag_of
from testbed.spec.plan import Plan, make_plan
from testbed.spec.settings import Settings
from testbed.spec.workloads import abilities
from testbed.terminal import TerminalView, print_summary

if TYPE_CHECKING:
    from testbed.scenario import Scenario

Web = Annotated[bool, typer.Option("--web", help="Serve a live page, and stay up until Ctrl-C.")]
Listen = Annotated[str, typer.Option(metavar="ADDRESS:PORT", help="Where --web listens.")]


@takes_settings()
def run(
    settings: Settings,
    web: Web = False,
    listen: Listen = "127.0.0.1:0",
    out: Out = None,
    json: Json = False,
) -> None:
    """Run one search on real packets. Needs root."""
    perform(settings, listen if web else None, out, json)


def perform(
    settings: Settings,
    listen: str | None,
    out: Path | None,
    json: bool,
    *,
    redis: bool = False,
    watch: Callable[[events.Event], None] = lambda event: None,
) -> Plan:
    """Run it, show it, and print the result. ``watch`` is given every event too."""
    if listen is not None:
        from testbed.web import check_listen

        check_listen(listen)
    plan = make_plan(settings, packets=True, warn=warn)
    settings = plan.settings
    _check_mode(settings, web=listen is not None, has_clients=redis)
    scenario = None
    if settings.scenario is not None:
        from testbed.scenario import load_scenario

        scenario = load_scenario(settings.scenario, plan, warn=warn)
    check_lab(plan)
    folder = RunFolder.create(out, plan)

    def show(event: events.Event) -> None:
        view.on_event(event)
        watch(event)

    with (
        TerminalView() as view,
        Lab(
            plan,
            folder,
            on_event=show,
            continuous=listen is not None or scenario is not None,
            search_now=listen is None and not redis,
            started=STARTED,
        ) as lab,
        contextlib.ExitStack() as running,
    ):
        clients = None
        if redis:
            from testbed.lab import redis_demo

            redis_demo.fill(lab, settings.state_mb)
            rates = {node: share * plan.rate for node, share in plan.demand.items()}
            clients = running.enter_context(redis_demo.Clients(lab, rates))
        if settings.step and listen is None:
            threading.Thread(target=_step_on_enter, args=[lab], daemon=True).start()
        if listen is not None:
            _present(lab, listen, scenario)
        elif scenario is not None:
            if redis:
                lab.apply(actions.Search())
            _play(lab, scenario)
        elif plan.trace is None:
            lab.search()
        if listen is None and plan.trace is not None:
            lab.play_trace()
        running.close()
        result, unsaved = finish(lab)

    if json:
        print_json(result)
    else:
        print_summary(result, begin_event(plan, "packets"), None if unsaved else folder.path)
    check_ending(result, unsaved)
    if clients is not None:
        stderr.print(clients.verdict(), markup=False, soft_wrap=True)
    return plan


def finish(lab: Lab) -> tuple[Result, NotSaved | None]:
    """A result is worth showing even if it could not be saved."""
    try:
        return lab.finish(), None
    except NotSaved as unsaved:
        return unsaved.result, unsaved


def check_ending(result: Result, unsaved: NotSaved | None) -> None:
    """A run has failed if it is not saved or its store is wrong, though it has a result."""
    if unsaved is not None:
        raise unsaved
    requests = result.requests
    if requests and (requests.applied_twice or requests.records_agree is False):
        raise RunError("The store does not match the clients' records. See the run's flags.")


def _check_mode(settings: Settings, *, web: bool, has_clients: bool) -> None:
    if not (abilities(settings).drive_clients or has_clients):
        raise InputError(
            "--service needs a lab that stays up while its clients run. Use `cdsma up` with the "
            "same options, and start the clients with `cdsma exec`."
        )
    if not web and settings.scenario is None and settings.trace is None:
        for name in ("interval", "move_price", "step_length"):
            if getattr(settings, name):
                raise InputError(
                    f"{flag_of(name)} needs a lab that stays up. Add --trace or --web, or use "
                    "`cdsma up`."
                )
    if settings.step and not web and not sys.stdin.isatty():
        raise InputError("--step waits for a presenter. Run it in a terminal, or add --web.")


def _present(lab: Lab, listen: str, scenario: "Scenario | None") -> None:
    """Serve the page until Ctrl-C, which is the normal end."""
    from testbed.web import serve

    with serve(lab, listen=listen) as page:
        with contextlib.suppress(KeyboardInterrupt):
            stderr.print(f"\nOpen {page.url}", markup=False, soft_wrap=True, style="bold")
            stderr.print("The search begins when the page opens. Ctrl-C ends the lab.\n")
            while not page.wait_for_viewer(1.0):
                lab.status()  # fails if the lab has died
            lab.apply(actions.Search())
            if scenario is not None:
                _play(lab, scenario)
            for _ in lab.events():
                pass
        finish(lab)  # while the page can still show the verdict


def _play(lab: Lab, scenario: "Scenario") -> None:
    from testbed.scenario import play

    play(scenario, lab)
    if lab.status().searching:
        lab.search()


def _step_on_enter(lab: Lab) -> None:
    with contextlib.suppress(InputError, RunError):
        for event in lab.events():
            if isinstance(event, events.Phase) and event.phase == "waiting":
                stderr.print("Press Enter for the next round.")
                os.read(0, 1024)
                lab.apply(actions.NextRound())
