from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stoch.runtime.world import World
from stoch.solvers.fciqmc.deterministic import heaviest


@given(st.lists(st.integers(-5, 5) | st.integers(-(2**58), 2**58), min_size=1), st.integers(1, 12))
def test_the_heaviest_walkers_leave_out_empty_determinants_and_a_tie_at_the_end(amounts, count):
    rows = np.column_stack([np.arange(len(amounts)), amounts])
    table = SimpleNamespace(words=1, rows=rows.view(np.uint64))
    walkers = SimpleNamespace(table=table, live=np.arange(len(rows)), integers=rows)
    sizes = [2**62, *map(abs, amounts[1:])]  # the first is the reference determinant
    left_out = [*sorted(sizes, reverse=True)[count:], 0][0]
    found = heaviest(walkers, table.rows[0, :1], count, World())[0]
    assert sorted(found.ravel().tolist()) == [n for n, size in enumerate(sizes) if size > left_out]
