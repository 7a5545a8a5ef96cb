"""The switches of the user's apps: their ports, and which of their rules stops a request."""

import re
from collections.abc import Sequence

from cdsma import addresses
from testbed.network.nodes import LabSwitch
from testbed.network.switches import HOST_PORT, ROUTER_PORT, SERVICE_PORT
from testbed.spec.settings import Settings
from testbed.spec.workloads import abilities

_RULE = re.compile(r"^ *(\d+)\. (.*)\n((?: {4}.*\n?)*)", re.MULTILINE)
_SOME_PORT = 40000


def ports(settings: Settings) -> list[int]:
    """None, in a lab without such apps."""
    server = [] if abilities(settings).live_in_daemons else [SERVICE_PORT]
    return [HOST_PORT, ROUTER_PORT, *server] if settings.app else []


def what_stops(switches: Sequence[LabSwitch], client: int, host: int, service: int) -> str:
    """Follows a request and its reply through the four switches that they pass."""
    me, shown = addresses.host_address(client), addresses.service_address(service)
    alias = addresses.client_alias(client, service)
    locator = addresses.locator_address(host, service)
    legs = [
        (client, HOST_PORT, me, shown, addresses.SERVICE_PORT),
        (host, ROUTER_PORT, alias, locator, addresses.SERVICE_PORT),
        (host, HOST_PORT, locator, alias, addresses.REPLY_PORT),
        (client, ROUTER_PORT, locator, alias, addresses.REPLY_PORT),
    ]
    suspects = []
    for node, port, source, destination, to_port in legs:
        macs = (addresses.HOST_MAC, addresses.ROUTER_MAC)[:: 1 if port == HOST_PORT else -1]
        packet = (
            f"in_port={port},udp,dl_src={macs[0]},dl_dst={macs[1]},nw_src={source},"
            f"nw_dst={destination},nw_ttl=64,udp_src={_SOME_PORT},udp_dst={to_port}"
        )
        own, passed, _ = switches[node].instance.trace(node, packet).partition(f'"s{node}-lab"')
        what = "requests" if to_port == addresses.SERVICE_PORT else "replies"
        *_, (table, match, actions) = _RULE.findall(own)
        action = ", ".join(line.strip() for line in actions.strip().splitlines())
        rule = f"at s{node}, the rule `{match}` of table {table}"
        if match.startswith("No match"):
            text = f"at s{node}, no rule of table {table} matches {what}"
        elif "CONTROLLER" in action and not passed:
            text = f"{rule} sends {what} to the app, which does not send them on"
        elif passed:
            text = f"{rule} sends {what} astray ({action})"
        else:
            text = f"{rule} drops {what}"
        suspects.append((bool(passed), match == "priority 0" and bool(passed), text))
    return min(suspects, key=lambda suspect: suspect[:2])[2]
