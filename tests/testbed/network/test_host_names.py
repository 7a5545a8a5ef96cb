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
