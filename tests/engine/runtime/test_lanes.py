import numpy as np

from engine.runtime.compile import kernel
from engine.runtime.lanes import (
    LANES,
    aligned_empty,
    fma,
    load,
    maximum,
    minimum,
    splat,
    store,
    transpose,
    where_below,
)


@kernel
def _arithmetic(a, b, out):
    x, y = load(a, 0), load(b, 0)
    total = splat(1)
    total += x * y - 2.0 / y
    store(out, 0, total)
    store(out, LANES, fma(-x, 3, y))
    store(out, 2 * LANES, maximum(minimum(x, y), 0.1))
    store(out, 3 * LANES, where_below(x, y, 1.0, y))


@kernel
def _transposed(source, target):
    transpose(source, 2, source.shape[1], target, 1, target.shape[1])


def test_lane_arithmetic_matches_numpy():
    a, b = np.random.default_rng(0).normal(size=(2, LANES)).astype(np.float32)
    out = aligned_empty(4, LANES)
    _arithmetic(a, b, out)
    expected = [1 + a * b - 2 / b, b - 3 * a, np.minimum(a, b).clip(0.1), np.where(a < b, 1, b)]
    np.testing.assert_allclose(out, expected, rtol=1e-5, atol=1e-6)
    assert out.ctypes.data % 64 == 0


def test_transpose_moves_one_tile_and_nothing_else():
    source = np.arange(LANES * 20, dtype=np.float32).reshape(LANES, 20)
    target = np.zeros((LANES, 19), np.float32)
    _transposed(source, target)
    np.testing.assert_array_equal(target[:, 1 : 1 + LANES], source[:, 2 : 2 + LANES].T)
    assert not target[:, 0].any()
    assert not target[:, 1 + LANES :].any()
