"""One of a run's several services, in the shape of a run that has only that one."""

from collections.abc import Sequence

from msgspec import UNSET
from msgspec.structs import replace

from testbed.record import events
from testbed.record.cost_history import history_of
from testbed.record.results import Result
from testbed.spec.plan import Plan

_OWN_KEYS = (
    *("start", "final", "path", "migrations", "start_cost", "cost", "optimum", "optimal_cost"),
    *("beta", "requests", "latency_before", "latency_after"),
)


def story_of(story: Sequence[events.Event], name: str) -> list[events.Event]:
    """Its own events, and those that are about the whole lab."""

    def about(event: events.Event) -> object:
        if isinstance(event, events.Acted):
            return event.action.get("service", name)
        return event.service if isinstance(event, events.AboutService) else name

    return [event for event in story if about(event) == name]


def result_of(result: Result, plan: Plan, story: Sequence[events.Event], number: int) -> Result:
    """``story`` is its own. Messages, links and the time to settle stay those of all services."""
    own = (result.services or [])[number]
    narrowed = replace(
        result,
        services=UNSET,
        rounds=[each for each in result.rounds if each.service == own.name],
        **{key: getattr(own, key) for key in _OWN_KEYS},
    )
    if result.timing:
        narrowed.timing = replace(result.timing, max_gap_ms=own.max_gap_ms or 0.0)
    if result.over_time:
        found = history_of(plan, story).summary(story[-1].t, {})
        narrowed.over_time = found and replace(
            found, seconds=result.over_time.seconds, state_bytes=None, control_bytes=None
        )
    return narrowed
