"""Which orbitals are frozen, active and dropped."""

import numpy as np

from stoch.systems.orbitals.window import Window

REFERENCE = np.array([[1, 0, 1, 1, 1, 0, 0], [1, 0, 1, 0, 1, 0, 0]], bool)


def parts(window):
    return window.frozen.tolist(), window.active.tolist(), window.dropped.tolist()


def test_a_window_of_a_size_follows_the_order_and_holds_the_open_shell():
    order = np.array([1, 9, 2, 8, 0, 7, 5])
    assert parts(Window.of_size(REFERENCE, order, 3, 3)) == ([0, 4], [2, 3, 6], [1, 5])


def test_narrowing_freezes_the_full_orbitals_and_drops_the_empty_ones():
    whole = Window.above(np.array([4]), 7)
    assert parts(whole) == ([4], [0, 1, 2, 3, 5, 6], [])
    assert parts(whole.narrowed(np.array([2, 3, 5]), REFERENCE)) == ([0, 4], [2, 3, 5], [1, 6])
