"""Orders integer keys. numpy sorts values several times faster than it sorts positions."""

import numpy as np

from topostore.kernels.compiled import Array


def stable_order(keys: Array) -> Array:
    """As `np.argsort(keys, kind="stable")`."""
    return sorted_with_order(keys)[1]


def lexical_order(*keys: Array) -> Array:
    """By the first key, then the second, and so on."""
    order = stable_order(keys[-1])
    for key in keys[-2::-1]:
        order = order[stable_order(key[order])]
    return order


def sorted_with_order(keys: Array) -> tuple[Array, Array]:
    """The keys in order, and where each was. Its position rides in each key's low bits."""
    bits = len(keys).bit_length()
    if max(int(keys.max(initial=0)), -int(keys.min(initial=0))).bit_length() + bits > 63:
        order = np.argsort(keys, kind="stable")
        return keys[order], order
    packed = np.left_shift(keys, bits, dtype=np.int64)
    order = np.arange(len(keys))
    packed |= order
    packed.sort()
    np.bitwise_and(packed, (1 << bits) - 1, out=order)
    packed >>= bits
    return packed, order


def ranks(keys: Array) -> tuple[Array, int]:
    """Each key's position among the distinct keys, and how many of those there are."""
    ordered, order = sorted_with_order(keys)
    is_new = np.zeros(len(keys), np.int32)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    rank = np.empty(len(keys), np.int32)
    rank[order] = np.cumsum(is_new, out=is_new)
    return rank, int(rank.max(initial=-1)) + 1


def z_order(first: Array, second: Array) -> Array:
    """Positions along Morton's curve, which keeps near pairs of non-negative int32 together."""
    return stable_order(_spread(first) << 1 | _spread(second))


_SPREAD = sum((np.arange(1 << 16) >> bit & 1) << 2 * bit for bit in range(16))


def _spread(values: Array) -> Array:
    """With a zero before each bit."""
    spread = np.take(_SPREAD, values >> 16)
    spread <<= 32
    spread |= np.take(_SPREAD, values & 0xFFFF)
    return spread
