"""Turning points found on a grid, against the roots of the polynomial."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, random_c

import jaxnnts as nnts


def by_roots(s):
    roots = np.roots(np.concatenate([s[:0:-1], s.conj()]))
    return np.sort(np.angle(roots[abs(abs(roots) - 1) < 1e-7]) % TURN)


@pytest.mark.parametrize("order", [1, 7, 32])
def test_every_mode_is_found(order):
    dist = nnts.NNTS(random_c(order, 300, order + 1))
    a, b = map(np.asarray, dist.to_fourier())
    k = np.arange(1, order + 1)
    for row, found in zip(a - 1j * b, np.asarray(dist.modes()), strict=True):
        turns = by_roots(np.r_[0, 1j * k * row])
        bends = (np.exp(1j * np.outer(turns, k)) @ (k**2 * row)).real
        assert_allclose(np.sort(found[~np.isnan(found)]), turns[bends > 0], atol=1e-8)


def test_two_turning_points_however_close():
    widths, middles = np.geomspace(1e-5, 0.1, 40), np.linspace(0.2, 6, 40)
    # The slope is a multiple of cos θ − ratio · cos 2θ, which is zero at ±width.
    ratio = np.cos(widths) / np.cos(2 * widths)
    b = np.stack([np.ones(40), -ratio / 2], 1) / 4
    modes = nnts.NNTS.from_fourier(0 * b, b).rotate(middles).modes()
    offsets = (modes - middles[:, None] + np.pi) % TURN - np.pi
    assert_allclose(offsets[:, 1], -widths, rtol=0.01)


def test_a_flat_top_is_one_mode_and_one_at_zero_is_zero():
    flat = nnts.NNTS.from_fourier([0.4, -0.1], [0, 0])  # 1 + 0.8 cos θ − 0.2 cos 2θ
    assert_allclose(flat.rotate(1).modes(), [1, np.nan], atol=1e-4)
    assert_allclose(flat.activity_level(), 1 / 1.6)
    assert nnts.NNTS([1, 1]).modes() == 0


@pytest.mark.slow
def test_values_and_gradients_at_order_32_against_a_fine_grid():
    c = random_c(0, 2, 33) / (1 + 0.1 * (np.arange(33) - 16) ** 2)[None]
    direction = random_c(1, 2, 33) / 30

    def on_grid(t):
        f = abs(np.fft.ifft(c + t * direction, 2**20)) ** 2
        f /= f.mean(1, keepdims=True)
        return np.array([1 / f[0].max(), f.min(0).mean()])

    def ours(t):
        dist = nnts.NNTS(c + t.astype(complex) * direction)
        return jax.numpy.stack([dist[0].activity_level(), dist[0].overlap(dist[1])])

    value, slope = jax.jvp(ours, (np.zeros(()),), (np.ones(()),))
    assert_allclose(value, on_grid(0), atol=1e-8)
    assert_allclose(slope, (on_grid(1e-3) - on_grid(-1e-3)) / 2e-3, atol=1e-6)
