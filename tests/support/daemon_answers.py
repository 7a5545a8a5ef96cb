"""What a daemon with one service answers, for tests of a lab's state."""

from host_daemon import control
from host_daemon.service.store import Store
from traffic_gen.requests import ClientRecord


def reading_of(at, counters, traffic=None, **spans):
    own = control.ServiceReading(counters, **spans)
    return control.Reading(at, [own], traffic=traffic or {})


def account_of_an_idle_host():
    record = ClientRecord(node=0, client=0, sent=0, values={}, unanswered=[])
    own = control.ServiceAccount(None, record, Store.create(0).summary())
    return control.Account([own], 0, {}, 0, {}, {})
