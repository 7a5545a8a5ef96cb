"""What a lab refuses before it starts."""

import networkx as nx
import pytest

from cdsma.errors import InputError
from testbed.network import checks, ecmp, features
from testbed.spec.settings import Settings

MB = 1 << 20


def refusal(graph, **settings):
    with pytest.raises(InputError) as caught:
        checks.check_machine(graph, Settings(topology="test", **settings))
    return str(caught.value)


def test_without_root(monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    assert "needs root" in refusal(nx.path_graph(2))


@pytest.mark.packets
class TestAsRoot:
    def test_the_longest_path_that_a_ttl_allows(self, monkeypatch):
        monkeypatch.setattr(checks, "available_memory", lambda: 1 << 40)
        checks.check_machine(nx.path_graph(254), Settings(topology="test"))
        assert "more than 253 links" in refusal(nx.path_graph(255))

    def test_missing_programs_name_their_packages(self, monkeypatch, tmp_path):
        monkeypatch.setattr(checks, "search_path", lambda: str(tmp_path))
        assert "apt-get install coreutils iproute2 mininet" in refusal(nx.path_graph(2))

    def test_too_little_memory(self, monkeypatch):
        monkeypatch.setattr(checks, "available_memory", lambda: 900 * MB)
        assert "900 MB is free" in refusal(nx.cycle_graph(100))
        assert "900 MB is free" in refusal(nx.cycle_graph(4), state_mb=100)

    def test_a_low_limit_comes_with_its_fix(self, monkeypatch):
        real = checks._sysctl
        low = {"user.max_net_namespaces": 20}
        monkeypatch.setattr(checks, "_sysctl", lambda name: low.get(name) or real(name))
        assert "sysctl user.max_net_namespaces=46" in refusal(nx.cycle_graph(10))

    @pytest.mark.parametrize("weight", [5e6, 0.0004])
    def test_weights_beyond_a_route_metric(self, weight):
        assert "metrics" in refusal(nx.Graph([(0, 1, {"weight": weight})]), weights=True)

    def test_a_delay_is_never_ignored(self, monkeypatch):
        monkeypatch.setattr(features, "has_queue", lambda *_: False)
        graph = nx.complete_graph(30)
        nx.set_edge_attributes(graph, 1.0, "delay_ms")
        assert "no netem" in refusal(graph)
        assert "tbf" in refusal(nx.Graph([(0, 1, {"capacity_mbps": 1.0})]))

    def test_a_method_that_the_kernel_lacks(self, monkeypatch):
        monkeypatch.setattr(ecmp, "has_hash_seed", lambda: False)
        monkeypatch.setattr(features, "has_kernel_datapath", lambda: False)
        graph = nx.path_graph(2)
        assert "Linux 6.11" in refusal(graph, ecmp_method="seed")
        assert "no openvswitch module" in refusal(graph, datapath="kernel")
        chosen = features.choose_methods(graph, Settings(topology="test"))
        assert chosen == ("userspace", "nftables", "none")


@pytest.mark.parametrize(("limit", "expected"), [("max", 8000), (str(1000 * MB), 700)])
def test_a_parent_control_groups_limit_counts(tmp_path, limit, expected):
    files = {
        "proc/meminfo": f"MemTotal: 1 kB\nMemAvailable: {8000 * 1024} kB\n",
        "proc/self/cgroup": "0::/user/session\n",
        "cgroup/user/memory.max": limit,
        "cgroup/user/memory.current": str(400 * MB),
        "cgroup/user/memory.stat": f"anon 1\ninactive_file {100 * MB}\n",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert checks.available_memory(tmp_path / "proc", tmp_path / "cgroup") == expected * MB
