"""The server's guards and its stream, against a stand-in lab that records what reaches it."""

import http.client
import json
import queue
import socket
from urllib.parse import urlsplit

import pytest

from cdsma.errors import InputError, RunError
from testbed.record import events
from testbed.spec import actions
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from testbed.web import check_listen, serve
from testbed.web.access import Access
from tests.support.story import story
from tests.support.waiting import wait_until

CRASH = {"do": "crash-host"}


class RecordingLab:
    def __init__(self):
        self.plan = make_plan(Settings(topology="ring:4"), packets=False)
        self.told = queue.Queue()
        self.applied = []
        self.failure = None

    def events(self):
        return iter(self.told.get, None)

    def apply(self, action):
        if self.failure:
            raise self.failure
        self.applied.append(action)

    def inspect(self, node):
        return {"counters": {"asked": node}, "routes": [], "flows": []}


class Visitor:
    def __init__(self, server):
        url = urlsplit(server.url)
        self.port, self.token = url.port, url.query.removeprefix("token=")

    def open(self, path, body=None, **headers):
        headers = {"Authorization": f"Bearer {self.token}", **headers}
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request(
            "GET" if body is None else "POST",
            path,
            json.dumps(body) if isinstance(body, dict) else body,
            {"Connection": "close"} | {k: v for k, v in headers.items() if v is not None},
        )
        return connection.getresponse()

    def ask(self, path, body=None, **headers):
        with self.open(path, body, **headers) as response:
            return response.status, json.load(response)


@pytest.fixture
def lab():
    lab = RecordingLab()
    yield lab
    lab.told.put(None)


@pytest.fixture
def server(lab):
    with serve(lab) as server:
        yield server


@pytest.fixture
def visitor(server):
    return Visitor(server)


def test_it_listens_on_loopback_with_a_token_of_its_own(server, lab):
    assert server.url.startswith("http://127.0.0.1:")
    with serve(lab) as other:
        assert len(Visitor(other).token) >= 32
        assert Visitor(other).token != Visitor(server).token
    lab.told.put(None)


def test_an_action_reaches_the_lab(visitor, lab):
    origin = f"http://127.0.0.1:{visitor.port}"
    assert visitor.ask("/api/actions", {"do": "hot-spot", "node": "2"}, Origin=origin) == (200, {})
    assert lab.applied == [actions.HotSpot("2")]


def test_it_answers_through_a_tunnel_on_another_port(visitor):
    tunnel = {"Host": "localhost:9", "Origin": "http://localhost:9"}
    assert visitor.ask("/api/node?name=a%2Fb", **tunnel)[1]["counters"] == {"asked": "a/b"}


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        ({"Authorization": None}, "token"),
        ({"Authorization": "Bearer "}, "token"),
        ({"Authorization": "Bearer wrong\xe9"}, "token"),
        ({"Origin": "http://other.example"}, "origin"),
        ({"Origin": "http://127.0.0.1:1"}, "origin"),
        ({"Origin": "null"}, "origin"),
        ({"Host": "other.example", "Origin": "http://other.example"}, "Host"),
        ({"Host": "127.0.0.1.example"}, "Host"),
        ({"Host": "[broken"}, "Host"),
    ],
)
def test_a_stranger_sees_and_changes_nothing(server, visitor, lab, headers, cause):
    reads = [(path, None) for path in ("/", "/api/events", "/api/node?name=0", "/unknown")]
    for path, body in [*reads, ("/api/actions", CRASH)]:
        status, answer = visitor.ask(path, body, **headers)
        assert (status, list(answer)) == (403, ["error"])
        assert cause in answer["error"]
    assert lab.applied == []
    assert not server.wait_for_viewer(0)


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"{", 400, "not an action"),
        ({"do": "explode"}, 400, "explode"),
        ({"do": "cut-link", "a": "0"}, 400, "`b`"),
        ({"do": "set-policy", "policy": "mine.py"}, 400, "lom, hop, verified, patient, stay"),
        ({"do": "set-demand", "demand": "demand.csv"}, 400, "demand file"),
        (b" " * 20_000, 413, "Too Large"),
    ],
    ids=["broken", "unknown", "incomplete", "code", "file", "large"],
)
def test_a_bad_action_is_explained_and_not_applied(visitor, lab, body, status, cause):
    answer = visitor.ask("/api/actions", body)
    assert answer[0] == status
    assert cause in answer[1]["error"]
    assert lab.applied == []


@pytest.mark.parametrize(("failure", "status"), [(InputError, 400), (RunError, 503)])
def test_the_labs_refusal_is_passed_on(visitor, lab, failure, status):
    lab.failure = failure("Not now.")
    assert visitor.ask("/api/actions", CRASH) == (status, {"error": "Not now."})


def test_a_browser_that_stops_reading_holds_nobody_up(server, visitor, lab):
    lab.told.put(story()[0])
    with visitor.open("/api/events") as stalled, visitor.open("/api/events") as keen:
        visitor.open("/api/events").close()
        assert server.wait_for_viewer(60)
        for _ in range(60):  # 30 MB, far more than a connection buffers
            lab.told.put(events.Note(text="x" * 500_000))
        lab.told.put(None)
        wait_until(lab.told.empty, "the server to take every event")
        stream = keen.read()
        assert stream.count(b'"type":"note"') == 60
        assert stream.endswith(b"event: end\ndata: {}\n\n")
        assert visitor.ask("/api/actions", CRASH) == (200, {})
        assert stalled.read() == stream


def test_the_end_does_not_wait_for_a_stalled_browser_and_frees_the_port(lab):
    with serve(lab) as server:
        stalled = Visitor(server).open("/api/events")
        for _ in range(30):
            lab.told.put(events.Note(text="x" * 500_000))
        wait_until(lab.told.empty, "the server to take every event")
    with stalled:
        check_listen(f"127.0.0.1:{Visitor(server).port}")


@pytest.mark.parametrize("listen", ["", "port", "127.0.0.1", "127.0.0.1:70000", "my vm:80", ":-1"])
def test_a_malformed_address_is_refused(listen):
    with pytest.raises(InputError, match="IP address and a port"):
        check_listen(listen)


def test_a_taken_port_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="in use"):
        check_listen(str(taken.getsockname()[1]))


@pytest.mark.parametrize(
    ("address", "host", "allowed"),
    [
        ("127.0.0.1", "[::1]:80", True),
        ("127.0.0.1", "192.0.2.7:80", False),
        ("0.0.0.0", "192.0.2.7:80", True),
        ("0.0.0.0", "vm.example:80", False),
    ],
)
def test_other_addresses_count_only_beyond_loopback_and_names_never(address, host, allowed):
    access = Access(address)
    assert (access.refusal(host=host, origin=None, token=access.token) is None) == allowed
