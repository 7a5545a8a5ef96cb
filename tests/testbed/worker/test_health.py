"""What a lab says is wrong, and why it says that a run is flagged, with no lab."""

import pytest

from host_daemon import control
from host_daemon.search import effects as search
from testbed.spec import actions
from testbed.worker.apply_action import apply_action
from testbed.worker.score import score
from testbed.worker.state import LabState
from testbed.worker.workload import StoreWorkload
from tests.support.daemon_answers import account_of_an_idle_host, reading_of
from tests.support.plans import plan_for
from traffic_gen.client import ClientCounters

PLAN = plan_for("grid:1x5", start="0", demand="uniform", rate=500.0, window=1.0)


class Clients:
    """A line of five nodes, with the host at 0 and the standby at 1."""

    def __init__(self, *done):
        self.state = LabState(PLAN, StoreWorkload(), continuous=True, began=0.0)
        self.state.on_notice(0, control.Hosting(1, "start", 1), 0.0)
        self.now, self.answered = 0.0, [0] * 5
        self.run(1)
        for action in done:
            apply_action(self.state, action)

    def run(self, seconds, shares=(1, 1, 1, 1, 1), step=0.5):
        """Each client has this share of its 100 requests a second answered."""
        for _ in range(round(seconds / step)):
            self.now += step
            self.state.on_pulse(self.now)
            readings = {}
            for node, share in enumerate(shares):
                answered = self.answered[node] = self.answered[node] + round(100 * step * share)
                counters = ClientCounters(answered + 1, answered, 0, 1, round(100 * self.now) + 1)
                readings[node] = reading_of(self.now, counters)
            self.state.on_readings(readings)
        return self.state.services[0].health

    def round(self, total, silent=()):
        for news in (
            search.Entered(1, "advertise"),
            search.Counted(total, {0: total}, [], list(silent), True),
        ):
            self.state.on_notice(0, news, self.now)

    def result(self, stolen=0.0):
        account = account_of_an_idle_host()
        times = {"startup_s": 0, "total_s": 0, "stolen": stolen}
        return score(self.state, {0: account}, first_costs=[1], dropped=0, machine={}, **times)


NO_CONTROLLER = actions.CrashController()


@pytest.mark.parametrize(
    ("done", "served", "words"),
    [
        ([actions.CutLink("1", "2")], 0.4, "60% of the demand is not being answered: 2, 3, 4 are"),
        ([actions.CutLink("0", "1")], 0.2, "4 of 5 nodes are cut off from the host, 0."),
        ([actions.CrashNode("3")], 0.6, "4 is cut off from the host, 0; 3 is down."),
        ([actions.HotSpot("4", 0.9), actions.CutLink("3", "4")], 0.1, "90% of the demand"),
        ([actions.CrashHost()], 0, "the standby at 1 is taking over"),
        ([NO_CONTROLLER, actions.CrashHost()], 0, "cannot take over while the controller is down"),
        ([NO_CONTROLLER, actions.CrashHost(), actions.RestartNode()], 0, "0, has crashed"),
        ([NO_CONTROLLER, actions.CrashDaemon("1")], 0, "0 has lost its standby, 1"),
        ([NO_CONTROLLER, actions.RestartSwitch("4")], 0.8, "4 has no switch rules"),
        ([actions.CrashDaemon("1"), actions.CrashHost()], 0, "the service is lost"),
        ([actions.DropControl(1.0)], 0, "all control packets are dropped"),
    ],
)
def test_an_outage_is_said_at_once(done, served, words):
    health = Clients(*done).state.services[0].health
    assert (health.served, health.serving) == (pytest.approx(served), served > 0)
    assert words in health.outage


def test_an_outage_that_no_event_caused_is_seen_in_the_clients_counters():
    clients = Clients()
    assert clients.run(3, (1, 1, 1, 1, 0)).outage.endswith("4 gets no answer.")
    assert clients.run(3, (0.5,) * 5).served == 0.5
    assert not clients.run(3, (0,) * 5).serving
    assert (clients.run(1).served, clients.state.services[0].health.outage) == (1, None)


def test_the_words_name_a_lossy_link():
    clients = Clients(actions.SetLink("3", "4", loss=50.0))
    assert "link 3–4 loses 50% of its packets" in clients.run(4, (1, 1, 1, 1, 0.5)).outage


def test_a_router_is_served_without_its_bird_until_ospf_has_noticed():
    state = Clients().state
    state.change(birds_down=frozenset("3"), converging=True)
    assert state.services[0].health.outage is None
    state.change(converging=False)
    assert (
        state.services[0].health.unserved == ["3", "4"]
        and "3 has no BIRD" in state.services[0].health.outage
    )


def test_neighbours_with_no_birds_may_still_reach_each_other():
    clients = Clients()
    clients.state.change(birds_down=frozenset("01"))
    assert clients.run(3, (1, 1, 0, 0, 0)).unserved == ["2", "3", "4"]
    assert clients.run(3, (1, 0, 0, 0, 0)).unserved == ["1", "2", "3", "4"]


def overload(clients):
    clients.run(5, (0.5,) * 5)
    clients.round(250)


def partition(clients):
    apply_action(clients.state, actions.CutLink("1", "2"))
    clients.run(10, (1, 1, 0, 0, 0))
    apply_action(clients.state, actions.RestoreLink("1", "2"))
    clients.state.begin_action()
    clients.state.end_action()
    clients.run(0.5, (1, 1, 5, 5, 5))
    clients.round(800)


def suspend(clients):
    clients.run(20, (0.01,) * 5, step=20)
    clients.round(900)


def control_loss(clients):
    apply_action(clients.state, actions.DropControl(0.8))
    overload(clients)


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        (overload, "--rate"),
        (partition, "could not reach the service"),
        (suspend, "stood still"),
        (control_loss, "control packets"),
    ],
)
def test_a_flag_names_its_real_cause(mishap, cause):
    mishap(clients := Clients())
    clients.run(5)
    flags = clients.result().flags
    assert len(flags) >= 2
    for flag in flags:
        assert cause in flag and ("--rate" in flag) == (mishap is overload)


@pytest.mark.parametrize(
    ("done", "cause"),
    [
        ([], "they hung"),
        ([NO_CONTROLLER, actions.CutLink("0", "1")], "they were cut off from the host"),
        ([actions.DropControl(1.0)], "control packets"),
    ],
)
def test_silence_is_not_blamed_on_an_outage_that_has_the_same_cause(done, cause):
    clients = Clients(*done)
    clients.run(1)
    clients.round(500, silent=[3])
    [flag] = clients.state.flags
    assert cause in flag


def test_a_round_that_counted_nothing_says_why():
    clients = Clients(NO_CONTROLLER, actions.CrashDaemon("1"))
    clients.run(1)
    clients.round(0)
    clients.state.on_notice(0, search.Ended(0, "No request was counted.", False), clients.now)
    assert list(clients.state.flags) == ["No request was counted: the service was not answering."]


def test_what_a_daemon_sent_before_it_crashed_still_counts():
    clients = Clients()
    counters = ClientCounters(0, 0, 0, 0, 0)
    for sent in (1, 2):
        traffic = {"state": (sent, 1000 * sent)}
        clients.state.on_readings({4: reading_of(1.0 + sent, counters, traffic=traffic)})
    apply_action(clients.state, actions.CrashDaemon("4"))
    state = clients.result().messages["state"]
    assert (state.count, state.bytes) == (2, 2000)


@pytest.mark.parametrize(
    ("stolen", "named", "not_named"),
    [(0.25, "gave 25%", "other work"), (0.02, "other work", "gave")],
)
def test_stolen_time_is_named_in_place_of_the_users_other_work(stolen, named, not_named):
    lab = Clients()
    lab.state.services[0].readings.total = {"sent": 5, "due": 100, "answered": 5, "retries": 0}.get
    [flag] = [flag for flag in lab.result(stolen).flags if "sent only" in flag]
    assert named in flag and not_named not in flag
