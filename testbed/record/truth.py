"""The state of the network and of the demand, which only the harness knows, and its true costs."""

import dataclasses
from dataclasses import dataclass

import networkx as nx

from cdsma.ties import tied
from testbed.record.events import World
from testbed.spec.plan import Plan, model_of


def true_costs(plan: Plan) -> dict[str, float]:
    """The cost of having the service at each node that may host. The graph must be connected."""
    nodes = list(plan.graph)
    return {nodes[number]: cost for number, cost in model_of(plan).costs.items()}


def model_loads(plan: Plan, host: str) -> dict[str, float]:
    """The share of all demand that the routing sends through each node."""
    model = model_of(plan)
    load = model.survey(model.network.links.number[host], source=plan.rules.source_of_loads).load
    return dict(zip(plan.graph, load, strict=True))


@dataclass(frozen=True)
class GroundTruth:
    plan: Plan
    """Of one service, with the demand, routing, policy and step mode of the moment."""
    links_down: frozenset[tuple[str, str]] = frozenset()
    nodes_down: frozenset[str] = frozenset()
    daemons_down: frozenset[str] = frozenset()
    """Those whose router is still up."""
    controller_up: bool = True
    switches_down: frozenset[str] = frozenset()
    """Those that lost their rules, and have had no controller since."""
    control_loss: float = 0.0
    birds_down: frozenset[str] = frozenset()
    converging: bool = False
    """OSPF has yet to follow a change. Costs are those that it is heading for."""

    @property
    def unusable_links(self) -> frozenset[tuple[str, str]]:
        """Nobody routes to or through a router whose BIRD is down."""
        return self.links_down.union(self.plan.graph.edges(self.birds_down))

    @property
    def down(self) -> frozenset[str]:
        return self.nodes_down | self.daemons_down

    def world(self, host: str) -> World:
        """Costs are those of serving the live nodes that can reach ``host``."""
        plan, reachable = self.plan, self._reachable(host)
        costs = true_costs(reachable) if reachable else {}
        usable = {node: cost for node, cost in costs.items() if node not in self.down}
        least = min(usable.values(), default=None)
        best = [node for node, cost in usable.items() if least is not None and tied(cost, least)]
        return World(
            demand=plan.demand,
            optimum=next(iter(best), None),
            optimal_cost=least,
            costs=costs,
            routing=plan.settings.routing,
            policy=plan.settings.policy,
            links_down=sorted(self.links_down),
            nodes_down=sorted(self.nodes_down),
            daemons_down=sorted(self.daemons_down),
            controller_up=self.controller_up,
            switches_down=sorted(self.switches_down),
            control_loss=self.control_loss,
            birds_down=sorted(self.birds_down),
            converging=self.converging,
            step=plan.settings.step,
        )

    def load_error(self, host: str, load: dict[str, float]) -> float | None:
        """The largest difference between measured loads and what the routing predicts."""
        reachable = self._reachable(host)
        if self.converging or reachable is None or host not in reachable.graph:
            return None
        if self.plan.settings.flows is not None and self.plan.settings.routing == "ecmp":
            return None  # the model draws its own hashes, which cannot be the kernel's
        predicted = model_loads(reachable, host)
        return max(abs(share - predicted.get(node, 0.0)) for node, share in load.items())

    def _reachable(self, host: str) -> Plan | None:
        plan = self.plan
        if not (self.unusable_links or self.down):
            return plan if any(plan.demand.values()) else None
        graph = plan.graph.copy()
        graph.remove_edges_from(self.unusable_links)
        graph.remove_nodes_from(self.nodes_down)
        part = max(nx.connected_components(graph), key=lambda c: (host in c, len(c)), default=())
        graph.remove_nodes_from([node for node in graph if node not in part])
        demand = {node: 0.0 if node in self.down else plan.demand[node] for node in graph}
        hosts = None if plan.hosts is None else plan.hosts.intersection(graph)
        if not (total := sum(demand.values())) or hosts == frozenset():
            return None
        ranks = plan.rules.ranks and tuple(
            rank for node, rank in zip(plan.graph, plan.rules.ranks, strict=True) if node in part
        )
        service = dataclasses.replace(
            plan.services[0],
            demand={node: share / total for node, share in demand.items()},
            start=next(node for node in graph if hosts is None or node in hosts),
        )
        return dataclasses.replace(
            plan,
            rules=dataclasses.replace(plan.rules, ranks=ranks),
            graph=graph,
            services=(service,),
            hosts=hosts,
        )
