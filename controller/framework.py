"""What our apps use of Ryu, if ``ryu-manager`` loaded them, or else of os-ken."""

import sys

if "ryu.base.app_manager" in sys.modules:
    from ryu import cfg
    from ryu.base.app_manager import AppManager
    from ryu.base.app_manager import RyuApp as App
    from ryu.controller import controller, handler, ofp_event
    from ryu.lib import hub
    from ryu.lib.packet import packet_utils
    from ryu.ofproto import ofproto_protocol
    from ryu.ofproto import ofproto_v1_3 as ofp
    from ryu.ofproto import ofproto_v1_3_parser as parser
else:
    from os_ken import cfg
    from os_ken.base.app_manager import AppManager
    from os_ken.base.app_manager import OSKenApp as App
    from os_ken.controller import controller, handler, ofp_event
    from os_ken.lib import hub
    from os_ken.lib.packet import packet_utils
    from os_ken.ofproto import ofproto_protocol
    from os_ken.ofproto import ofproto_v1_3 as ofp
    from os_ken.ofproto import ofproto_v1_3_parser as parser

__all__ = [
    "App",
    "AppManager",
    "accept_many_at_once",
    "cfg",
    "controller",
    "handler",
    "hub",
    "ofp",
    "ofp_event",
    "ofproto_protocol",
    "packet_utils",
    "parser",
]


class _PatientServer(controller.StreamServer):  # type: ignore[misc]
    """With the usual backlog of 50, hundreds of switches that connect at once wait for seconds."""

    def serve_forever(self) -> None:
        self.server.listen(4096)
        super().serve_forever()


def accept_many_at_once() -> None:
    controller.StreamServer = _PatientServer
