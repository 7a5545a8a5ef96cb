"""Why an action may be refused. A lab asks as it acts, and a scenario before the start."""

from collections.abc import Container, Sequence

from msgspec.structs import replace

from cdsma.errors import InputError
from testbed.spec import actions
from testbed.spec.checks import check_together
from testbed.spec.link_changes import given_values
from testbed.spec.plan import Plan
from testbed.spec.routes import routes_of
from testbed.spec.workloads import abilities
from topologies.source import shown


def find_service(plan: Plan, name: str) -> int:
    """The number of the service with that name, in any case if that leaves no doubt."""
    return service_among([each.name for each in plan.services], name)


def service_among(names: Sequence[str], name: str) -> int:
    if name in names:
        return names.index(name)
    alike = [k for k, each in enumerate(names) if each.lower() == name.strip().lower()]
    if len(alike) != 1:
        known = ", ".join(names if len(names) <= 8 else [*names[:6], "...", names[-1]])
        raise InputError(f"There is no service {shown(name)}. Use {known}.")
    return alike[0]


def services_of(action: actions.Action, plan: Plan) -> Sequence[int]:
    """The numbers of those that an action is about."""
    if (name := getattr(action, "service", None)) is not None:
        return [find_service(plan, name)]
    return (
        [0] if isinstance(action, actions.Move | actions.CrashHost) else range(len(plan.services))
    )


def check_action(action: actions.Action, plan: Plan, down: Container[str]) -> None:
    """Raise ``InputError`` for an action that cannot be done. A name that is no id passes."""
    graph = plan.graph
    services_of(action, plan)
    match action:
        case actions.SetDemand() | actions.HotSpot() if not abilities(plan.settings).drive_clients:
            raise InputError(
                "Your service's real traffic is the demand. Run its clients with `cdsma exec`."
            )
        case actions.HotSpot() if not 0 < action.share <= 1:
            raise InputError(f"A hot spot's share is above 0 and at most 1, not {action.share}.")
        case actions.CutLink(a=a, b=b) | actions.RestoreLink(a=a, b=b) | actions.SetLink(a=a, b=b):
            if a in graph and b in graph and not graph.has_edge(a, b):
                near = ", ".join(list(graph[a])[:12])
                raise InputError(f"There is no link between {a} and {b}. {a} has links to {near}.")
            if isinstance(action, actions.SetLink):
                given_values(action)
        case actions.CrashBird() | actions.RestartBird() if not routes_of(plan.settings).protocol:
            raise InputError("Static routes have no BIRD. Start a lab with --routes ospf.")
        case actions.Move(node=node) if node in graph:
            if plan.hosts is not None and node not in plan.hosts:
                raise InputError(f"{node} may not host. Choose one of --hosts.")
            if node in down:
                raise InputError(f"{node} is down. Restart it or choose another node.")
        case actions.SetRouting():
            check_together(replace(plan.settings, routing=action.routing))
        case actions.SetPolicy():
            check_together(replace(plan.settings, policy=action.policy))
        case actions.DropControl() if not 0 <= action.fraction <= 1:
            raise InputError(f"The fraction must be from 0 to 1, not {action.fraction}.")
