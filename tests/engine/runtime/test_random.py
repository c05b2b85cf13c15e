import numpy as np
import pytest
from scipy import stats
from scipy.special import erfinv, ndtr

from engine.runtime.compile import kernel
from engine.runtime.lane_math import exp, inverse_erf, log, normal_cdf
from engine.runtime.lanes import LANES, load, store
from engine.runtime.random import (
    branch,
    draw,
    exponential,
    keys_for,
    lattice_draw,
    nested_shuffle,
    normal,
    reversed_bits,
    uniform,
)
from engine.runtime.words import bits_of, counting_from

KEYS = keys_for(0, "test", ["a", "b"])


@kernel
def _functions(x, logs, inverses):
    for at in range(0, x.size, LANES):
        store(logs, at, log(load(x, at)))
        store(inverses, at, inverse_erf(load(x, at)))


@kernel
def _transforms(bits, out):
    for at in range(0, bits.size, LANES):
        words = bits_of(load(bits, at))
        store(out, at, uniform(words))
        store(out, bits.size + at, exponential(words))
        store(out, 2 * bits.size + at, normal(words))


@kernel
def _uniforms(key, lattice, out):
    for row in range(out.shape[0]):
        for first in range(0, out.shape[1], LANES):
            paths = counting_from(first)
            point = nested_shuffle(key, reversed_bits(paths))
            bits = lattice_draw(key, point, row) if lattice else draw(branch(key, row), paths)
            store(out, row * out.shape[1] + first, uniform(bits))


def uniforms(key, rows, paths, lattice=False):
    out = np.empty((rows, paths), np.float32)
    _uniforms(key, lattice, out)
    return out.astype(float)


def functions(x):
    x = x.astype(np.float32)
    logs, inverses = np.empty_like(x), np.empty_like(x)
    _functions(x, logs, inverses)
    return x.astype(float), logs, inverses


def test_log_and_inverse_erf_are_good_to_single_precision():
    x, logs, _ = functions(
        np.concatenate([np.geomspace(1e-30, 1e30, 4096), np.linspace(0.5, 2, 4096)])
    )
    assert logs == pytest.approx(np.log(x), rel=5e-7, abs=1e-9)
    x, _, inverses = functions(np.tanh(np.linspace(-8.5, 8.5, 4096)))
    assert inverses == pytest.approx(erfinv(x), rel=1e-6)


@kernel
def _exp_and_cdf(x, out):
    for at in range(0, x.size, LANES):
        store(out, at, exp(load(x, at)))
        store(out, x.size + at, normal_cdf(load(x, at)))


def test_exp_and_the_normal_law_are_good_to_single_precision():
    x = np.concatenate([np.linspace(-87, 87, 2048), np.linspace(-7, 7, 2048)]).astype(np.float32)
    out = np.empty((2, x.size), np.float32)
    _exp_and_cdf(x, out)
    np.testing.assert_allclose(out[0], np.exp(x.astype(float)), rtol=3e-7)
    np.testing.assert_allclose(out[1], ndtr(x.astype(float)), rtol=5e-6, atol=1e-12)


def test_the_most_extreme_bits_give_finite_symmetric_draws():
    out = np.empty((3, LANES), np.float32)
    _transforms(np.array([0, 2**32 - 1] * (LANES // 2), np.uint32).view(np.float32), out)
    assert 0.0 < out[0, 0] < 1e-9 and 1.0 - 1e-7 < out[0, 1] < 1.0
    assert 22.0 < out[1, 0] < 23.0 and 0.0 < out[1, 1] < 1e-7
    assert out[2, 1] == -out[2, 0] == pytest.approx(stats.norm.isf(2.0**-25), rel=1e-5)


def test_draws_are_uniform_and_unrelated_across_paths_steps_and_names():
    u, other = (uniforms(key, 64, 4096) for key in KEYS)
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    neighbours = [
        (u[:, ::2], u[:, 1::2]),
        (u[:, :2048], u[:, 2048:]),
        (u[::2], u[1::2]),
        (u, other),
    ]
    for a, b in neighbours:
        cells = np.histogram2d(a.ravel(), b.ravel(), 32, [(0, 1), (0, 1)])[0]
        assert 1e-3 < stats.chisquare(cells.ravel()).pvalue < 1 - 1e-3
    assert 4096 * u.mean(axis=1).var() == pytest.approx(1 / 12, rel=0.5)


def test_each_aligned_run_of_a_lattice_fills_every_stratum():
    u = uniforms(KEYS[0], 40, 1024, lattice=True).reshape(40, 16, 64)
    assert np.diff(np.sort(u), axis=-1) == pytest.approx(1 / 64, abs=1e-6)


def test_two_names_walk_their_lattices_in_unrelated_orders():
    keys = keys_for(1, "test", map(str, range(60)))
    firsts = np.array([uniforms(key, 1, 1024, lattice=True)[0] for key in keys])
    correlations = np.corrcoef(firsts)[np.triu_indices(60, 1)]
    assert np.sqrt(1024 * np.mean(correlations**2)) < 1.5


def test_keys_depend_on_the_seed_the_kind_and_the_label():
    found = [
        keys_for(*what)[0] for what in [(0, "a", "x"), (1, "a", "x"), (0, "b", "x"), (0, "a", "y")]
    ]
    assert len({*found, keys_for(-(2**80), "a", ["\ud800"])[0]}) == 5
