"""``cdsma simulate``: one search on the graph model."""

import contextlib
import sys

from cdsma.errors import RunError
from testbed.cli.options import Json, Out, takes_settings
from testbed.cli.output import print_json, warn
from testbed.record.building import begin_event
from testbed.record.events import Begin, Event, Finished
from testbed.record.runfolder import RunFolder
from testbed.simulation import simulate_plan
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings, in_scope
from testbed.terminal import TerminalView, print_summary


@takes_settings(omit=in_scope("packets", "live"))
def simulate(settings: Settings, out: Out = None, json: Json = False) -> None:
    """The search on the graph model: no root, no Mininet. With --out, the run is saved."""
    # A user's policy may print, and standard output is for the result.
    with contextlib.redirect_stdout(sys.stderr):
        plan = make_plan(settings, packets=False, warn=warn)
    folder = None if out is None else RunFolder.create(out, plan)
    begun: list[Begin] = []
    with contextlib.redirect_stdout(sys.stderr), TerminalView() as view:

        def on_event(event: Event) -> None:
            if isinstance(event, Begin):
                begun.append(event)
            if folder:
                folder.append(event)
            # The summary says more of a trace than a line for each of its moves would.
            if plan.trace is None or isinstance(event, Begin):
                view.on_event(event)

        try:
            if plan.trace is None or folder:
                result = simulate_plan(plan, on_event)
            else:
                on_event(begin_event(plan, "model"))
                result = simulate_plan(plan)
        except RunError as error:
            if folder:
                folder.append(Finished(result=None, error=str(error)))
            raise
    if folder:
        folder.save_result(result)
    if json:
        for note in result.notes:
            warn(note)
        print_json(result)
    else:
        print_summary(result, begun[0], folder.path if folder else None)
