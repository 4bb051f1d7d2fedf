import heapq

import numpy as np

from boostkit.containers import Heap, RowTable, distinct_rows, intern, pop, push


def test_the_heap_gives_the_least_key_first():
    rng, heap, twin = np.random.default_rng(0), Heap.empty(500), []
    for item, key in enumerate(rng.random(500)):
        push(heap, key, item)
        heapq.heappush(twin, (key, item))
        while twin and (rng.random() < 0.3 or item == 499):
            assert pop(heap) == heapq.heappop(twin)[1]
    assert heap.size[0] == 0


def test_the_row_table_numbers_rows_in_order_of_arrival_until_it_is_full():
    rows = np.random.default_rng(0).choice([-(2**31), -1, 0, 2**31 - 1], (900, 3)).astype(np.int32)
    table, twin = RowTable.empty(64, 3), {}
    for row in rows:
        assert intern(table, row) == twin.setdefault(tuple(row), len(twin))
    assert list(map(tuple, table.rows)) == list(twin)


def test_distinct_rows_too_wide_for_one_integer_stay_apart():
    rows = np.random.default_rng(0).choice([-1, 2**30], (300, 7)).astype(np.int32)
    found, numbers = distinct_rows(rows)
    assert list(map(tuple, found)) == sorted(set(map(tuple, rows)))
    assert (found[numbers] == rows).all()
