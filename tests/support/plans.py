"""Plans for labs."""

from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings


def plan_for(topology, **settings):
    return make_plan(Settings(topology=str(topology), **settings), packets=True)


def assert_nothing_lost(result):
    requests = result.requests
    assert requests.sent == requests.answered > 0
    assert (requests.lost, requests.applied_twice, requests.records_agree) == (0, 0, True)
