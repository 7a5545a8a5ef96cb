from cdsma import addresses
from cdsma.addresses import client_alias, locator_address, service_address, service_of


def test_each_services_addresses_are_its_own():
    for service in range(addresses.MAX_SERVICES):
        assert service_of(service_address(service)) == service
        for node in (0, 255, 256, addresses.MAX_NODES - 1):
            for address in (locator_address(node, service), client_alias(node, service)):
                assert (addresses.node_of(address), service_of(address)) == (node, service)


def test_other_addresses_are_no_services():
    others = ["10.0.3.1", "10.0.3.2", "10.0.3.64", "10.0.3.128", "10.0.3.200", "11.0.3.3"]
    others += ["10.255.0.2", "10.255.0.3", "10.255.1.0", "10.255.1.64"]
    assert [service_of(address) for address in others] == [None] * len(others)
