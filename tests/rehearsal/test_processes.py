import multiprocessing
import operator

import pytest

from metahunt_rehearsal.federation.agents import on_all_cores


def test_results_keep_their_order_and_no_process_outlives_them_or_a_failure():
    before = set(multiprocessing.active_children())
    assert list(on_all_cores(operator.floordiv, [(6, 1), (6, 2), (6, 3)], 2)) == [6, 3, 2]
    assert set(multiprocessing.active_children()) <= before
    with pytest.raises(ZeroDivisionError):
        list(on_all_cores(operator.floordiv, [(6, 0), (6, 2)], 2))
    assert set(multiprocessing.active_children()) <= before
