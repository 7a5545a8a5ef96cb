"""Carrying a scenario out on a lab."""

import time
from typing import TYPE_CHECKING

from cdsma.errors import InputError, RunError
from testbed.scenario.roles import resolve
from testbed.scenario.steps import Deed, RestoreLinks, Scenario, Settle, Wait
from testbed.spec import actions

if TYPE_CHECKING:
    from testbed.lab import Lab


def play(scenario: Scenario, lab: "Lab") -> None:
    """Carry out the events in order, and return after the last. Raises ``RunError``."""
    searches_due = [1] * len(lab.plan.services)
    for _ in range(scenario.repeat):
        began = time.monotonic()
        for step in scenario.steps:
            _pass_time(lab, max(began + step.at, time.monotonic() + step.after))
            try:
                if isinstance(step.deed, Settle):
                    settle(lab, searches_due)
                elif not isinstance(step.deed, Wait):
                    carry_out(step.deed, lab)
                    searches_due = after_a_fresh_search(lab)
            except (InputError, RunError) as error:
                raise RunError(f"{step.where}: {error}") from None


def carry_out(deed: Deed, lab: "Lab") -> None:
    """Do one thing now. Its nodes may be named by role."""
    deed = resolve(deed, lab)
    if isinstance(deed, actions.Action):
        lab.apply(deed)
    elif isinstance(deed, RestoreLinks):
        for a, b in lab.status().world.links_down:
            lab.apply(actions.RestoreLink(a, b))
    elif isinstance(deed, Settle):
        settle(lab, after_a_fresh_search(lab))


def after_a_fresh_search(lab: "Lab") -> list[int]:
    """How many searches each service will have ended, once it has run one that has not begun."""
    return [each.searches + each.searching + 1 for each in lab.status().services]


def settle(lab: "Lab", searches: list[int]) -> None:
    """Return when each service has ended that many searches, and any that is under way."""
    while any(
        each.searches < due for each, due in zip(lab.status().services, searches, strict=True)
    ):
        lab.search()
    if (status := lab.status()).searching or status.world.converging:
        lab.search()


def _pass_time(lab: "Lab", until: float) -> None:
    while (left := until - time.monotonic()) > 0:
        time.sleep(min(left, 1.0))
        lab.status()  # raises if the lab has ended
