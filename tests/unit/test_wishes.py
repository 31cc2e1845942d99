from itertools import accumulate
from random import Random

import pytest

from cache_node.entry import Key
from cache_node.fetching.prefetch_queue import PrefetchQueue, Wish
from dashcore.units import Amount


@pytest.mark.parametrize("capacity", [Amount(8, True), Amount(400, False)])
def test_what_fits_is_what_sorting_all_wishes_gives(capacity):
    luck, wishes, plain = Random(1), PrefetchQueue(capacity), {}
    for _ in range(3000):
        session, number = luck.choice("abc"), luck.randrange(30)
        key = Key(str(number))
        if session in plain.get(key, ()) and luck.random() < 0.6:
            wishes.remove(session, key, 0)
            del plain[key][session]
        else:
            plain.setdefault(key, {})[session] = due_s = luck.uniform(1, 100)
            wishes.add(session, Wish(key, None, number, 10 + 3 * number, due_s, False), 0)
        if luck.random() < 0.3:
            wishes.settle()
            needed_s = {key: min(dues.values()) / len(dues) for key, dues in plain.items() if dues}
            order = sorted(needed_s, key=needed_s.get)
            totals = accumulate(1 if capacity.in_segments else 10 + 3 * int(key.target) for key in order)
            expected = {key: (needed_s[key], total <= capacity.value) for key, total in zip(order, totals, strict=True)}
            assert {key: (need.needed_s, need.fits) for key, need in wishes.needs.items()} == expected
