"""What ``set-link`` does to a plan."""

from dataclasses import replace

from cdsma.errors import InputError
from testbed.spec.actions import SetLink
from testbed.spec.plan import Plan
from testbed.spec.settings import LINK_OPTIONS


def given_values(action: SetLink) -> dict[str, float]:
    """By link attribute. Raises ``InputError`` if there are none, or one is out of range."""
    values = {}
    for attribute, declared in LINK_OPTIONS.items():
        if (value := getattr(action, declared.name)) is not None:
            assert declared.option.within is not None
            least, most = declared.option.within
            if value and not least <= value <= most:
                raise InputError(
                    f"A link's {declared.name} must be {'0 or ' * bool(least)}from {least:,} to "
                    f"{most:,} {declared.option.unit}, not {value:g}."
                )
            values[attribute] = float(value)
    if not values:
        names = ", ".join(declared.name for declared in LINK_OPTIONS.values())
        raise InputError(f"Say what to change of the link: {names}.")
    return values


def with_link_set(plan: Plan, action: SetLink) -> Plan:
    """The action's nodes are the ids of a link's ends. Raises ``InputError``."""
    graph = plan.graph.copy()
    link = graph.edges[action.a, action.b]
    link.update(given_values(action))
    if (jitter := link.get("jitter_ms", 0)) > (delay := link.get("delay_ms", 0)):
        raise InputError(
            f"The link's jitter, {jitter:g} ms, cannot be more than its delay, {delay:g} ms. "
            "Set both."
        )
    if not link.get("capacity_mbps"):
        if action.queue:
            raise InputError("A queue is where packets wait for a full link: set a capacity too.")
        for name in ("capacity_mbps", "queue_packets"):
            link.pop(name, None)
    return replace(plan, graph=graph)
