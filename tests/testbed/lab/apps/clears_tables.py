"""Empties every table of a switch that connects, as many apps do first."""

from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, set_ev_cls


class Clearer(RyuApp):
    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, event):
        switch = event.msg.datapath
        of = switch.ofproto
        every = {"table_id": of.OFPTT_ALL, "out_port": of.OFPP_ANY, "out_group": of.OFPG_ANY}
        switch.send_msg(switch.ofproto_parser.OFPFlowMod(switch, command=of.OFPFC_DELETE, **every))
