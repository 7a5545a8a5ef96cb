import networkx as nx

from testbed.network.host_names import host_names, hosts_file


def test_each_node_gets_a_plain_name_of_its_own():
    labels = {
        "0": "Frankfurt am Main",
        "1": "Zürich",
        "a": "Twin",
        "3": "twin",
        "4": "h0",
        "5": "service",
        "6": "x\n10.0.0.9 evil # $(id)",
        "7": "東京",
        "8": "Zurich router",
    }
    graph = nx.Graph()
    graph.add_nodes_from((node, {"label": label}) for node, label in labels.items())
    names = ["frankfurt-am-main", "zurich", "a", "h3", "h4", "h5", "x-10-0-0-9-evil-id", "h7", "h8"]
    assert host_names(graph) == names
    lines = hosts_file(graph).splitlines()
    assert len(lines) == 2 + 4 * len(graph)
    assert {"10.255.0.1 service", "10.0.1.2 zurich h1", "10.0.1.1 zurich-router r1"} <= set(lines)


def test_each_service_has_a_name_that_is_no_nodes_and_no_other_services():
    graph, services = (
        nx.Graph([("web", "b")]),
        ["Über DB", "web", "a b", "a-b", "h1", "x\n10.0.0.9 b"],
    )
    names = ["uber-db service", *(f"svc{n}.service" for n in range(2, 6)), "x-10-0-0-9-b"]
    addresses = ["10.255.0.1", *(f"10.255.1.{n}" for n in range(1, 6))]
    lines = hosts_file(graph, services).splitlines()[1:7]
    assert lines == [f"{address} {name}" for address, name in zip(addresses, names, strict=True)]
