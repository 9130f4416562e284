import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from feederloop_core.arrays import anywhere, between, everywhere, known_or, largest
from feederloop_core.change import Cached

SHAPES = array_shapes(min_dims=1, max_dims=3, min_side=0, max_side=4)
NUMBERS = st.sampled_from([np.nan, -np.inf, -1.0, 0.0, 0.5, 1.0, 2.0, np.inf])


@given(arrays(bool, SHAPES))
def test_questions_about_a_mask_agree_with_numpy(mask):
    for view in (mask, mask.T, mask[::2]):
        assert (anywhere(view), everywhere(view)) == (view.any(), view.all())


@given(arrays(float, SHAPES, elements=NUMBERS))
def test_questions_about_numbers_agree_with_numpy(values):
    for view in (values, values.T, values[::2]):
        assert between(view, 0.0, 1.0) == ((view >= 0) & (view <= 1)).all()
        np.testing.assert_array_equal(known_or(view, 7.0), np.where(np.isnan(view), 7.0, view))
        if view.size:
            np.testing.assert_equal(largest(view), view.max())


def test_a_cached_function_runs_again_for_a_change_in_place_and_not_for_a_copy():
    calls, values = [], np.array([1.0, np.nan])
    scaled = Cached(lambda each, factor: calls.append(factor) or each[0] * factor)
    assert (scaled(values, 2.0), scaled(values.copy(), 2.0), scaled(values, 3.0)) == (2, 2, 3)
    values[0] = 5.0
    assert scaled(values, 3.0) == 15
    assert calls == [2, 3, 3]
