"""Kernels that read an array's header themselves take and refuse what a memoryview would."""

import array
import pickle
import sys

import numpy as np
import pytest

from softbct._ext import members, preparing

TABLE, MONTHS, SLOPES = np.arange(12.0).reshape(4, 3), np.array([3, 0, 2]), np.array([1.0, -2, 5])
LAYOUTS = {
    "plain": lambda a: a,
    "by column": np.asfortranarray,
    "backward": lambda a: a[::-1].copy()[::-1],
    "spaced": lambda a: a.repeat(2, -1)[..., ::2],
    "read-only": lambda a: np.broadcast_to(a, a.shape),
    "unpickled": lambda a: pickle.loads(pickle.dumps(a)),
    "subclass": np.ma.array,
    "memoryview": memoryview,
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_any_layout_gives_the_matrix_product(layout):
    found = preparing.month_effect(layout(TABLE), layout(MONTHS), layout(SLOPES))
    np.testing.assert_array_equal(found, TABLE[MONTHS] @ SLOPES)


@pytest.mark.parametrize(
    "slopes",
    [
        SLOPES.astype(np.float32),
        SLOPES.astype(np.int64),
        SLOPES.astype(SLOPES.dtype.newbyteorder()),
        SLOPES[None],
        array.array("f", SLOPES),
        SLOPES.tolist(),
    ],
)
def test_another_type_or_number_of_axes_is_refused(slopes):
    with pytest.raises((ValueError, TypeError), match=r"(?i)buffer|bytes-like"):
        preparing.month_effect(TABLE, MONTHS, slopes)


def test_a_spaced_array_is_refused_where_a_contiguous_one_is_needed():
    with pytest.raises(ValueError, match="contiguous"):
        preparing.season_at(LAYOUTS["spaced"](SLOPES), MONTHS, 0, 3)


def test_a_read_only_array_is_not_written_to():
    states = LAYOUTS["read-only"](np.zeros((3, members.POOLED_COLUMNS)))
    with pytest.raises(ValueError, match="read-only"):
        members.run_pooled(np.empty(0), np.arange(3), SLOPES, states, 0, 3)


def test_a_call_keeps_no_reference_to_its_arrays():
    before = sys.getrefcount(SLOPES)
    preparing.month_effect(TABLE, MONTHS, SLOPES)
    after = sys.getrefcount(SLOPES)
    assert after == before
