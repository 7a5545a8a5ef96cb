"""Its table-miss rule drops."""

from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, set_ev_cls


class Wall(RyuApp):
    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, event):
        switch = event.msg.datapath
        if switch.id == 2:
            switch.send_msg(switch.ofproto_parser.OFPFlowMod(switch, priority=0))
