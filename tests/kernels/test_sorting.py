import numpy as np
import pytest

from topostore.kernels.sorting import lexical_order, ranks, sorted_with_order, z_order


@pytest.mark.parametrize("count", [0, 1, 1000])
@pytest.mark.parametrize("limit", [1, 50, 2**53, 2**62])
def test_orders_and_ranks_are_numpys(count, limit):
    keys = np.random.default_rng(0).integers(-limit, limit, count)
    ordered, order = sorted_with_order(keys)
    assert order.tolist() == np.argsort(keys, kind="stable").tolist()
    assert ordered.tolist() == sorted(keys)
    distinct, inverse = np.unique(keys, return_inverse=True)
    rank, rank_count = ranks(keys)
    assert (rank.tolist(), rank_count) == (inverse.tolist(), len(distinct))


@pytest.mark.parametrize("limit", [8, 2**31])
def test_z_order_interleaves_the_bits(limit):
    pairs = np.random.default_rng(0).integers(0, limit, (200, 2), np.int32)
    codes = ["".join(map("".join, zip(f"{a:032b}", f"{b:032b}", strict=True))) for a, b in pairs]
    assert z_order(*pairs.T).tolist() == sorted(range(200), key=codes.__getitem__)


def test_lexical_order_is_numpys():
    keys = np.random.default_rng(0).integers(-3, 3, (3, 500))
    assert lexical_order(*keys).tolist() == np.lexsort(keys[::-1]).tolist()
