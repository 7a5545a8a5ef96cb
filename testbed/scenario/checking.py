"""Finds the events that a lab would refuse, by walking through them without a lab."""

from collections.abc import Callable

import msgspec

from cdsma.errors import InputError
from cdsma.policies import BUILT_IN
from testbed.scenario.roles import resolve_fixed, split_role
from testbed.scenario.steps import Deed
from testbed.spec import actions
from testbed.spec.actions import node_fields
from testbed.spec.demand_changes import with_demand_set
from testbed.spec.link_changes import with_link_set
from testbed.spec.plan import Plan
from testbed.spec.refusals import check_action, find_service
from topologies.source import shown


class Rehearsal:
    """Follows what the events so far have broken, as far as that is known in advance."""

    def __init__(self, plan: Plan, warn: Callable[[str], None]) -> None:
        self._plan = plan
        self._warn = warn
        self._ids: dict[str, str] = {}
        self._demands: set[actions.SetDemand] = set()
        self._down: set[str] = set()
        self._controller_up = self._links_known = True

    def take(self, deed: Deed) -> None:
        """Raise ``InputError`` if the deed cannot be done at this point."""
        plan = self._plan
        nodes = {field: self._id(name) for field, name in node_fields(deed).items()}
        deed = msgspec.structs.replace(deed, **nodes)
        roles = {name for name in nodes.values() if name not in plan.graph}
        words = {split_role(role)[0] for role in roles}
        for role in roles:
            if service := split_role(role)[1]:
                find_service(plan, service)
        if "@standby" in words and not plan.settings.standby:
            raise InputError("there is no @standby under --no-standby.")
        if isinstance(deed, actions.Action):
            check_action(deed, plan, self._down - roles)
        match deed:
            case actions.SetDemand() if deed not in self._demands:
                with_demand_set(plan, deed, self._warn)
                self._demands.add(deed)
            case actions.SetPolicy() if deed.policy not in (*BUILT_IN, plan.settings.policy):
                raise InputError(
                    f"a scenario is not trusted to name code to run, so its policy is one of "
                    f"{', '.join(BUILT_IN)} or what --policy names, not {shown(deed.policy)}."
                )
            case actions.SetLink():
                self._links_known &= not roles
                if self._links_known:
                    self._plan = with_link_set(plan, deed)
            case actions.CrashHost():
                self._check_takeover()
            case actions.CrashNode() | actions.CrashDaemon():
                if "@host" in words:
                    self._check_takeover()
                self._down.add(deed.node)
            case actions.RestartNode():
                self._down = set() if roles or deed.node is None else self._down - {deed.node}
            case actions.CrashController() | actions.RestartController():
                self._controller_up = isinstance(deed, actions.RestartController)
            case actions.Move() if not self._controller_up:
                raise InputError("nothing can move while the controller is down. Restart it first.")

    def _id(self, name: str) -> str:
        if name not in self._ids:
            self._ids[name] = resolve_fixed(name, self._plan.graph)
        return self._ids[name]

    def _check_takeover(self) -> None:
        if not self._plan.settings.standby:
            raise InputError("the service would die with its host. Leave out --no-standby.")
