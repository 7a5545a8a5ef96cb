"""The Ryu app: it hands the framework's events to a ``Fabric``, and sends what that returns.

It reads its settings from the environment:

==================  ======================================================================
CDSMA_STATE         a file in which it remembers, across a restart, what it has granted
CDSMA_SWITCHES      how many switches there are; switch ``n`` has datapath id ``n + 1``
CDSMA_SERVICES      how many services there are, if more than one
CDSMA_USER_SERVICE  ``1`` if the service is a user's own, at port 3 of the host's switch
CDSMA_USER_APP      ``1`` if each node has a second switch, for the user's own apps
==================  ======================================================================
"""

from __future__ import annotations

import json
import os
import sys
import time
from types import ModuleType
from typing import Any

if not __package__:
    # ryu-manager loads this file alone. The folder above may hold another Python's packages, so
    # it must stay off the import path.
    sys.modules["controller"] = ModuleType("controller")
    sys.modules["controller"].__path__ = [os.path.dirname(os.path.abspath(__file__))]

from controller.fabric import Fabric
from controller.framework import App, accept_many_at_once, handler, ofp, ofp_event
from controller.rules import Rules
from controller.state_file import StateFile


class ServiceRedirector(App):  # type: ignore[misc]
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        accept_many_at_once()
        if "CDSMA_STATE" not in os.environ:
            raise SystemExit("Set CDSMA_STATE to a file in which the app may keep its state.")
        self._file = StateFile(os.environ["CDSMA_STATE"])
        self._switches = int(os.environ.get("CDSMA_SWITCHES", "0"))
        user_app = os.environ.get("CDSMA_USER_APP") == "1"
        services = int(os.environ.get("CDSMA_SERVICES", "1"))
        rules = Rules(os.environ.get("CDSMA_USER_SERVICE") == "1", user_app, services)
        arbiters = [self._file.read(service) for service in range(services)]
        self._fabric = Fabric(arbiters, self._switches, rules, time.monotonic())
        self._logged = [arbiter.configuration for arbiter in arbiters]
        self._datapaths: dict[int, Any] = {}
        self._send([])

    def _send(self, messages: list[tuple[int, bytes]]) -> None:
        fabric = self._fabric
        # Nobody hears of a grant that a restart could forget.
        if fabric.asked.service:
            self._file.write(fabric.asked.save(), fabric.asked.service)
        health = {"ready": len(fabric.ready) >= self._switches, "refusal": fabric.refusal}
        self._file.write({**fabric.services[0].arbiter.save(), **health})
        for node, data in messages:
            if node in self._datapaths:
                self._datapaths[node].send(data)

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def on_state_change(self, event: Any) -> None:
        datapath = event.datapath
        if datapath.id is None:
            return
        node = datapath.id - 1
        if event.state == handler.MAIN_DISPATCHER:
            self._datapaths[node] = datapath
            self._send(self._fabric.connect(node))
        elif self._datapaths.get(node) is datapath:
            self.logger.info("switch %d has gone", node)
            del self._datapaths[node]
            self._fabric.disconnect(node, time.monotonic())
            self._send([])

    @handler.set_ev_cls(ofp_event.EventOFPBarrierReply, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_barrier(self, event: Any) -> None:
        self._send(self._fabric.barrier(event.msg.datapath.id - 1, event.msg.xid, time.monotonic()))

    @handler.set_ev_cls(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_packet_in(self, event: Any) -> None:
        fabric, node = self._fabric, event.msg.datapath.id - 1
        malformed = fabric.malformed
        self._send(fabric.packet_in(node, bytes(event.msg.data), time.monotonic()))
        service, configuration = fabric.asked.service, fabric.asked.configuration
        if configuration != self._logged[service]:
            self._logged[service] = configuration
            granted = json.dumps(fabric.asked.save()["configuration"])
            self.logger.info("granted %s to service %d", granted, service)
        elif fabric.malformed > malformed and fabric.malformed & malformed == 0:
            # At each power of two, so that a flood cannot fill the disk.
            self.logger.warning("malformed packets ignored so far: %d", fabric.malformed)

    @handler.set_ev_cls(ofp_event.EventOFPErrorMsg, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_error(self, event: Any) -> None:
        error, node = event.msg, event.msg.datapath.id - 1
        self.logger.error("switch %d refused a message: %s", node, error)
        # An error quotes the start of the message, whose second byte is its type.
        if bytes(error.data)[1:2] == bytes([ofp.OFPT_FLOW_MOD]):
            self._fabric.refused(node, error.xid, (error.type, error.code), time.monotonic())
            self._send([])
