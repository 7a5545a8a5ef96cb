"""What outlasts a run: the network, the controller and the user's own service."""

import asyncio
import os
import platform
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from testbed.lab.controller_process import ControllerProcess
from testbed.lab.host_names import publish_host_names
from testbed.lab.truth import Truth
from testbed.lab.zygote_process import Zygote
from testbed.network import Network
from testbed.plan import Plan

_T = TypeVar("_T")


class Site:
    def __init__(
        self, plan: Plan, controller: ControllerProcess, zygote: Zygote, logs: Path
    ) -> None:
        self.controller = controller
        self.zygote = zygote
        self.network = Network(plan.graph, plan.settings, logs)
        publish_host_names(plan.graph)
        self.user_service = None
        if plan.settings.service is not None:
            from testbed.lab.user_service import UserService

            self.user_service = UserService(self.network, plan.settings, logs)
        self.runs = 0
        self._patience = 60 + len(plan.graph) / 2
        self._thread = ThreadPoolExecutor(1, "network")

    async def do(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """Work on the network, off the event loop and one job at a time."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    async def build(self, wired: asyncio.Event) -> None:
        """``wired`` is set as soon as daemons can start, which is well before the end."""
        loop = asyncio.get_running_loop()
        on_wired = partial(loop.call_soon_threadsafe, wired.set)
        await self.do(self.network.start, self.controller.wait_listening, on_wired)
        if self.user_service is not None:
            await self.do(self.user_service.start)

    def connect_switches(self) -> None:
        self.controller.wait_listening()
        self.network.reconnect_switches()
        self.controller.wait_switches(self._patience)

    def restart_controller(self) -> None:
        self.controller.start()
        self.connect_switches()

    def restore(self, left: Truth, plan: Plan) -> None:
        """Undo what an earlier run did to the network, and route as ``plan`` says."""
        number = {node: n for n, node in enumerate(plan.graph)}
        self.network.drop_control(0.0)
        for node in left.nodes_down:
            self.network.set_node(number[node], True)
        for a, b in left.links_down:
            self.network.set_link(number[a], number[b], True)
        if plan.settings.routing != left.plan.settings.routing:
            self.network.set_routing(plan.settings.routing)
        self.controller.start()

    def machine(self) -> dict[str, Any]:
        return {
            **self.network.facts,
            "cpus": len(os.sched_getaffinity(0)),
            "python": platform.python_version(),
            **{package: version(package) for package in ("cdsma", "os-ken", "scapy")},
        }
