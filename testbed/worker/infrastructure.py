"""What outlasts a run: the network, the controller and the workload."""

import asyncio
import os
import platform
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from cdsma.errors import InputError, RunError
from testbed.network import Network, features
from testbed.network.controller_process import ControllerProcess
from testbed.network.host_names import publish_host_names
from testbed.network.sandbox import RUNTIME_DIR
from testbed.record.truth import GroundTruth
from testbed.spec import actions
from testbed.spec.plan import Plan
from testbed.worker.workload import workload_for
from testbed.worker.zygote_process import Zygote

LONGEST_LOG_IN_MEMORY = 64 * 1024

_T = TypeVar("_T")


class Infrastructure:
    def __init__(
        self, plan: Plan, controller: ControllerProcess, zygote: Zygote, logs: Path
    ) -> None:
        self.controller = controller
        self.zygote = zygote
        self.network = Network(plan.graph, plan.settings, logs, len(plan.services))
        publish_host_names(plan.graph, [each.name for each in plan.services])
        self.workload = workload_for(plan.settings)
        self.logs = logs
        self.nodes: Sequence[str] = list(plan.graph)
        self._first_host = self.nodes.index(plan.start)
        self.runs = 0
        self._timeout_s = 60 + len(plan.graph) / 2
        self._thread = ThreadPoolExecutor(1, "network")
        self.workload_thread = ThreadPoolExecutor(1, "workload")
        """Not the network's, so that a link can be cut while the workload crosses it."""

    async def do(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """Work on the network, off the event loop and one job at a time."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    async def build(self, wired: asyncio.Event) -> None:
        """``wired`` is set as soon as daemons can start, which is well before the end."""
        loop = asyncio.get_running_loop()
        on_wired = partial(loop.call_soon_threadsafe, wired.set)
        await self.do(self.network.start, self.controller.wait_listening, on_wired)
        await loop.run_in_executor(
            self.workload_thread, self.workload.start, self, self._first_host
        )

    def add_port(self, node: int, namespace: str, interface: str) -> None:
        """From the workload's thread, like ``remove_port``."""
        try:
            self._thread.submit(self.network.add_port, node, namespace, interface).result()
        except (RunError, OSError):
            self.remove_port(node)  # so that a retry starts afresh
            raise

    def remove_port(self, node: int) -> None:
        self._thread.submit(self.network.remove_port, node).result()

    def connect_switches(self) -> None:
        self.controller.wait_listening()
        self.network.reconnect_switches()
        self.controller.wait_switches(self._timeout_s)

    def check(self, action: actions.Action, plan: Plan) -> None:
        """Raise ``InputError`` for an action that this kernel cannot carry out."""
        match action:
            case actions.SetLink():
                features.check_links(plan.graph)
            case actions.CutLink(silent=True) if problem := features.why_no_loss():
                raise InputError(problem)
            case actions.SetRouting():
                self.network.check_routing(action.routing)

    async def set_controller(self, *, up: bool) -> None:
        if not up:
            self.controller.kill()
        elif not self.controller.running:
            self.controller.start()
            await self.do(self.connect_switches)

    def trim_logs(self) -> None:
        """A lab with no folder has its logs in memory, so there they start afresh when long."""
        if self.logs.is_relative_to(RUNTIME_DIR):
            for log in self.logs.iterdir():
                if log.stat().st_size > LONGEST_LOG_IN_MEMORY:
                    os.truncate(log, 0)

    def restore(self, left: GroundTruth, plan: Plan) -> None:
        """Undo what an earlier run did to the network, and route as ``plan`` says."""
        number = {node: n for n, node in enumerate(plan.graph)}
        self.network.undo_hand_changes()
        self.network.drop_control(0.0)
        for node in left.nodes_down:
            self.network.set_node(number[node], True)
        for a, b in left.links_down:
            self.network.set_link(number[a], number[b], True)
        for node in left.birds_down:
            self.network.set_routing_daemon(number[node], True)
        self.network.shape_links(
            {(number[a], number[b]): link for a, b, link in plan.graph.edges(data=True)}
        )
        self.network.route_as(plan.settings)
        self.network.set_hashes(plan.settings.seed, plan.settings.ecmp_hash == "shared")
        self.controller.start()
        self.network.await_routes()

    def machine(self) -> dict[str, Any]:
        return {
            **self.network.facts,
            "cpus": len(os.sched_getaffinity(0)),
            "python": platform.python_version(),
            **{package: version(package) for package in ("cdsma", "os-ken", "scapy")},
        }
