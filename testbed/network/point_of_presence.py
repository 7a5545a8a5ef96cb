"""One node of the map: its host, switch and router, with their links and addresses."""

from cdsma import addresses
from cdsma.addresses import HOST_INTERFACE, HOST_MAC, LAN_INTERFACE, ROUTER_MAC
from testbed.network import devices, namespaces, netlink, switches, translation
from testbed.network.devices import End
from testbed.network.nodes import LabHost, LabLink, LabMininet, LabSwitch

_ACCESS_INDEX = 2  # of a host's eth0, and of a router's lan
_DEFAULT_ROUTE = (0, 0, 0)


def add(
    net: LabMininet, node: int, instance: switches.Instance, datapath: str, services: int
) -> None:
    host = net.addHost(f"h{node}", cls=LabHost, ip=addresses.host_address(node))
    router = net.addRouter(f"r{node}")
    switch = net.addSwitch(
        switches.switch_name(node),
        cls=LabSwitch,
        number=node,
        instance=instance,
        datapath="kernel" if datapath == "kernel" else "user",
    )
    own, gateway = addresses.host_address(node), addresses.router_address(node)
    sides = [
        (host, HOST_INTERFACE, HOST_MAC, switches.HOST_PORT, own, 32),
        (router, LAN_INTERFACE, ROUTER_MAC, switches.ROUTER_PORT, gateway, 24),
    ]
    for owner, interface, mac, port, address, length in sides:
        near = End(owner.name, interface, _ACCESS_INDEX, mac)
        far = switches.port_end(instance.namespace, node, port)
        details = {"address": address, "length": length}
        net.addLink(owner, switch, 0, port, cls=LabLink, ends=(near, far), params1=details)
        with namespaces.inside(instance.namespace):
            netlink.send([netlink.set_link(far.ifindex, up=True)])
        with namespaces.inside(owner.name):
            suit_datapath(interface, datapath)
            netlink.send(
                [
                    netlink.set_link(netlink.LOOPBACK, up=True),
                    netlink.set_link(_ACCESS_INDEX, up=True),
                    netlink.add_address(_ACCESS_INDEX, address, length),
                ]
            )
    with namespaces.inside(host.name):
        locators = (addresses.locator_address(node, service) for service in range(services))
        netlink.send(netlink.add_address(_ACCESS_INDEX, locator, 32) for locator in locators)
        find_neighbours(host.name, services)
        translation.at_host(node, services)
    with namespaces.inside(router.name):
        find_neighbours(router.name, services)
        translation.at_router(node, services)


def find_neighbours(name: str, services: int) -> None:
    """Tell a host or a router what lies beyond its switch. Call it in that namespace."""
    node = int(name[1:])
    if name[0] == "h":
        # With no subnet of its own, the host sends even its client alias through the router.
        gateway = addresses.router_address(node)
        netlink.send(
            [
                netlink.add_neighbour(_ACCESS_INDEX, gateway, ROUTER_MAC),
                netlink.add_route(_DEFAULT_ROUTE, netlink.next_hop(_ACCESS_INDEX, gateway)),
            ]
        )
    else:
        local = [addresses.host_address(node)]
        for address in (addresses.locator_address, addresses.client_alias):
            local += [address(node, service) for service in range(services)]
        netlink.send(netlink.add_neighbour(_ACCESS_INDEX, each, HOST_MAC) for each in local)


def plug_in(name: str, switch_namespace: str) -> None:
    """Bring up both ends of the link from a host or a router to its switch."""
    is_host = name[0] == "h"
    port = switches.HOST_PORT if is_host else switches.ROUTER_PORT
    far = switches.port_end(switch_namespace, int(name[1:]), port)
    with namespaces.inside(switch_namespace):
        netlink.send([netlink.set_link(far.ifindex, up=True)])
    with namespaces.inside(name):
        netlink.send([netlink.set_link(_ACCESS_INDEX, up=True)])
        devices.await_carrier([HOST_INTERFACE if is_host else LAN_INTERFACE])


def suit_datapath(interface: str, datapath: str) -> None:
    if datapath == "userspace":
        devices.compute_checksums(interface)
