"""The queue of planned fetches, beside a plain version that sorts them all each time."""

from itertools import accumulate
from random import Random

import pytest

from cache_node.entry import Key
from cache_node.fetching.prefetch_queue import PlannedFetch, PrefetchQueue
from dashcore.units import Amount


@pytest.mark.parametrize("capacity", [Amount(8, True), Amount(400, False)])
def test_what_fits_is_what_sorting_all_planned_fetches_gives(capacity):
    random = Random(1)
    queue = PrefetchQueue(capacity)
    plain = {}  # By key and session: when the object is due.
    for _ in range(3000):
        session, number = random.choice("abc"), random.randrange(30)
        key = Key(str(number))
        if session in plain.get(key, ()) and random.random() < 0.6:
            queue.remove(session, key, 0)
            del plain[key][session]
        else:
            plain.setdefault(key, {})[session] = due_s = random.uniform(1, 100)
            queue.add(session, PlannedFetch(key, None, number, 10 + 3 * number, due_s, False), 0)
        if random.random() < 0.3:
            queue.settle()
            needed_s = {key: min(dues.values()) / len(dues) for key, dues in plain.items() if dues}
            order = sorted(needed_s, key=needed_s.get)
            totals = accumulate(1 if capacity.in_segments else 10 + 3 * int(key.target) for key in order)
            expected = {key: (needed_s[key], total <= capacity.value) for key, total in zip(order, totals, strict=True)}
            assert {key: (need.needed_s, need.fits) for key, need in queue.needs.items()} == expected
