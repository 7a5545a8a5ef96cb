"""Few users who move, and a policy that keeps time and notes, on the daemons' state machines."""

import networkx as nx
import pytest

from cdsma.decision import Rules
from cdsma.moment import unpack
from host_daemon.search import effects
from host_daemon.search.config import Clock
from tests.support.search_world import SearchWorld

DIARY = b"""
def policy(view):
    view.memory.setdefault("seen", []).append([int(view.time), view.host, view.price])
    return view.true_costs(view.within(1))
"""


class World(SearchWorld):
    """Twelve nodes in a row, with 400 requests a second."""

    def __init__(self, users, host=0, **more):
        config = {"window": 6.0, "continuous": True, "few_requests": 20, **more}
        super().__init__(nx.path_graph(12), [400] * 12, host, **config)
        self.place(users)

    def place(self, users):
        self.rates[:] = [400 * users.count(node) / (len(users) or 1) for node in self.graph]

    def follow(self, users, node):
        """The seconds until the service is at the node."""
        self.place(users)
        began = self.now
        self.run(60, until=lambda: self.host == node)
        return self.now - began

    def windows(self):
        return [news.window for news in self.heard(effects.Counted)]

    def _request(self, node):
        if self.rates[node]:
            super()._request(node)
        else:
            self._later(0.02, self._request, node)


def test_a_lone_user_is_followed_within_a_second():
    world = World([3])
    world.search()
    assert world.host == 3
    for node in 4, 5, 4:
        world.run(1.3)
        assert world.follow([node], node) < 1
    assert max(world.windows()) == pytest.approx(0.2)


def test_after_a_time_with_no_requests_the_first_are_followed_at_once():
    world = World([3])
    world.search()
    world.place([])
    world.run(5)
    assert world.follow([5], 5) < 1.5


def test_many_users_get_the_whole_window_even_if_they_come_within_a_short_one():
    world = World([3])
    world.search()
    world.place(list(range(12)))
    world.search()
    assert world.windows()[-1] == 6
    assert all(
        news.total > 2000
        for news in world.heard(effects.Counted)
        if len(news.load) > 6 and news.load[11]
    )
    crowd = World(list(range(12)))
    crowd.search()
    assert set(crowd.windows()) == {6}


@pytest.mark.parametrize("poisson", [False, True])
def test_few_users_who_stand_still_start_no_search(poisson):
    world = World([1, 6, 10], host=6, few_requests=100 if poisson else 20)
    world.poisson = poisson
    world.search()
    world.run(30)
    assert len(world.heard(effects.Ended)) == 1


def with_a_diary(users):
    rules = Rules(size=3, policy="/diary.py", source=DIARY)
    return World(users, rules=rules, clock=Clock(0.0, 4.0), price=1.5)


def diary(world, node):
    return unpack(world.machines[node].keeper.memory, "/diary.py").get("seen")


def test_a_policy_that_keeps_time_is_asked_in_each_step_and_its_memory_moves_with_the_service():
    world = with_a_diary([1])
    world.search()
    world.run(11 - world.now)
    assert diary(world, 1) == [[0, 0, 1.5], [0, 1, 1.5], [1, 1, 1.5], [2, 1, 1.5]]


def test_steps_with_no_requests_are_not_searched_in_again_and_again():
    world = with_a_diary([0])
    world.search()
    world.place([])
    world.run(30)
    assert len(world.heard(effects.Ended)) < 12


def test_the_standby_takes_over_with_the_memory_though_messages_are_lost():
    world = with_a_diary([0])
    world.machines[0].keeper.standby_is(1)
    world.loss = 0.4
    world.search()
    world.run(3)
    world.run(3, until=lambda: diary(world, 1) == diary(world, 0))
    before, world.loss = diary(world, 0), 0.0
    world.crash(0)
    world.place([1])
    world.become_host(1, takeover=True)
    world.search()
    assert before
    assert diary(world, 1)[: len(before) + 1] == [*before, [int(world.now / 4), 1, 1.5]]
