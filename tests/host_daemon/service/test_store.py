import random

import pytest

from host_daemon.service.messages import BLOCK_BYTES
from host_daemon.service.store import Store
from traffic_gen.client import Book
from traffic_gen.requests import WINDOW, Request, decode_request
from traffic_gen.wire import MALFORMED, encode


def request(number, amount, floor=0, client=7):
    return Request(0, client, number, floor, "key", amount, 0.0)


def test_a_retry_gets_its_first_answer_again_even_from_a_copy():
    store = Store.create(0)
    first = store.execute(request(0, 5))
    assert (first.value, first.counter) == (5, 1)
    assert store.execute(request(1, 2)).value == 7
    copy = Store.restore(*store.snapshot())
    assert store.execute(request(0, 5)) == copy.execute(request(0, 5)) == first
    assert copy.summary() == store.summary()
    assert copy.summary().values == {"key": 7}


def test_a_straggler_whose_answer_was_forgotten_is_not_applied_again():
    store = Store.create(0)
    store.execute(request(0, 5))
    store.execute(request(1, 0, floor=1))
    assert store.execute(request(0, 5)) is None
    assert store.summary().values == {"key": 5}


def test_clients_number_their_requests_independently():
    store = Store.create(0)
    assert [store.execute(request(0, 1, client=c)).value for c in (1, 2)] == [1, 2]


def test_memory_does_not_grow_with_the_number_of_requests():
    store, book = Store.create(0), Book(0, 7, random.Random(1))
    sizes = []
    for _ in range(2000):
        for sent in reversed([book.open(0.0) for _ in range(10)]):
            book.close(store.execute(sent).number)
        sizes.append(len(store.snapshot()[0]))
    assert max(sizes) < 500


def test_a_huge_floor_costs_no_time():
    store = Store.create(0)
    assert store.execute(request(2**62, 1, floor=2**62)).counter == 1


@pytest.mark.parametrize("size", [0, 1, BLOCK_BYTES, 3 * BLOCK_BYTES + 5])
def test_the_state_has_the_size_asked_for(size):
    assert Store.create(size).summary().state_bytes == size


@pytest.mark.parametrize(
    "fields",
    [
        [0, 7, WINDOW, 0, "key", 1, 0.0],
        [0, 7, 0, 1, "key", 1, 0.0],
        [0, 7, 0, 0, "key", -1, 0.0],
        [2**20, 7, 0, 0, "key", 1, 0.0],
        [0, 7, 0, 0, "k" * 33, 1, 0.0],
        [0, 7, 0, 0, "key", 1, float("nan")],
        [0, 7],
    ],
)
def test_impossible_requests_are_malformed(fields):
    assert decode_request(encode([0, 7, 0, 0, "key", 1, 0.0])) == request(0, 1)
    with pytest.raises(MALFORMED):
        decode_request(encode(fields))
    assert Store.create(0).apply(encode(fields)) is None
