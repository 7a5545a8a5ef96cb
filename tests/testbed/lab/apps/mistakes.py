"""Sends a rule that lacks a prerequisite, and then fails."""

from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, set_ev_cls


class Careless(RyuApp):
    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, event):
        switch = event.msg.datapath
        make = switch.ofproto_parser
        switch.send_msg(make.OFPFlowMod(switch, priority=7, match=make.OFPMatch(tcp_dst=23)))
        return {}["port"]
