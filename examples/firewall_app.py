"""A Ryu app for ``cdsma up MAP --app examples/firewall_app.py``: it logs pings and drops telnet.

Table 0 of every switch is this app's. A packet that no rule there matches goes on, by table 1.
"""

from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib.packet import ipv4, packet
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

MINE, CDSMA = 0, 1
FROM_HOST = {"in_port": 1, "eth_type": 0x0800}


class Firewall(RyuApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_connect(self, event):
        switch = event.msg.datapath
        to_me = [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]
        report = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, to_me)
        rules = [
            ({"ip_proto": 1, "icmpv4_type": 8}, [report, parser.OFPInstructionGotoTable(CDSMA)]),
            ({"ip_proto": 6, "tcp_dst": 23}, []),
        ]
        for fields, instructions in rules:
            match = parser.OFPMatch(**FROM_HOST, **fields)
            switch.send_msg(
                parser.OFPFlowMod(
                    switch, table_id=MINE, priority=10, match=match, instructions=instructions
                )
            )

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet(self, event):
        if event.msg.table_id == MINE:
            header = packet.Packet(event.msg.data).get_protocol(ipv4.ipv4)
            self.logger.info("%s pings %s", header.src, header.dst)
