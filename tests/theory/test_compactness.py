"""Proposition 1, as far as it can be computed: the steps of Arzela and Ascoli's argument."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import snipmod as sm
from snipmod.theory import SobolevCovariance

GRID = np.linspace(0, 1, 241)
surfaces = st.builds(SobolevCovariance, st.floats(2, 4), st.booleans(), st.integers(0, 10**6))
few = settings(max_examples=8)


def matrix(f):
    return lambda s, t: f(s[:, None], t[None, :])


def constants(f):
    """The sup and the Lipschitz constant, by differences that owe nothing to the family's own."""
    t = np.linspace(0, 1, 501)
    K = matrix(f)(t, t)
    return np.abs(K).max(), np.hypot(*np.gradient(K, t, t, edge_order=2)).max()


def holds(sup, lipschitz, f):
    return sm.BoundedLipschitz(sup, lipschitz).contains(matrix(f), tolerance=5e-3)


def wave(k):
    """Bounded by one for every k, but with no common Lipschitz constant."""
    return lambda s, t: np.cos(2 * np.pi * k * (s - t))


@few
@given(surfaces)
def test_membership_is_sharp(f):
    sup, lipschitz = constants(f)
    assert holds(sup, lipschitz, f)
    assert not holds(0.97 * sup, lipschitz, f)
    assert not holds(sup, 0.97 * lipschitz, f)


@few
@given(surfaces, surfaces)
def test_the_family_is_closed_under_limits(f, g):
    # A convergent sequence leaves the family as soon as its limit does: the margin is continuous.
    family = sm.BoundedLipschitz(*np.maximum(constants(f), constants(g)))

    def margin(scale, k):
        return family.margin(matrix(lambda s, t: scale * ((1 - 1 / k) * f(s, t) + g(s, t) / k)))

    assert min(margin(1, k) for k in (1, 2, 10, np.inf)) > -5e-3
    assert margin(1, 10**4) == pytest.approx(margin(1, np.inf), abs=1e-3)
    outside = 1.1 / (1 - margin(1, np.inf))
    assert margin(outside, np.inf) < margin(outside, 10**4) + 0.01 < 0


def excess_over_grid(f, g, cells):
    """How much larger |f - g| gets anywhere than on a coarse grid."""
    gap = np.abs(matrix(f)(GRID, GRID) - matrix(g)(GRID, GRID))
    return gap.max() - gap[:: 240 // cells, :: 240 // cells].max()


@few
@given(surfaces, surfaces, st.sampled_from([20, 40, 80]))
def test_iii_finitely_many_values_fix_a_member_so_the_family_is_totally_bounded(f, g, cells):
    lipschitz = max(constants(f)[1], constants(g)[1])
    allowed = np.sqrt(2) * lipschitz / cells
    assert excess_over_grid(f, g, cells) <= allowed
    # A fast enough wave hides between the nodes, and the family refuses it.
    sup, hidden = 1 + allowed, wave(cells)

    def tall(s, t):
        return sup * hidden(s, t)

    assert excess_over_grid(tall, lambda s, t: sup + 0 * s * t, cells) > allowed
    assert not holds(np.inf, lipschitz, tall)


def test_a_bound_alone_gives_no_convergent_subsequence():
    waves = [wave(k) for k in range(1, 25)]
    assert all(holds(1, np.inf, f) for f in waves[::6])
    values = np.array([matrix(f)(GRID[1:], GRID[1:]).ravel() for f in waves])
    np.testing.assert_allclose(values @ values.T / 240**2, np.eye(24) / 2, atol=1e-12)
    # Only finitely many of them share a Lipschitz constant.
    assert [holds(1, 30, f) for f in waves[:6]] == [True] * 3 + [False] * 3


@few
@given(surfaces, st.floats(0.005, 0.02))
def test_ii_a_bound_in_l2_is_a_uniform_bound_among_lipschitz_surfaces(f, width):
    def ceiling(f, lipschitz):
        # A peak of height h carries a quarter cone of radius min(h / lipschitz, 1 / 2).
        square = np.mean(matrix(f)(GRID, GRID) ** 2)
        return max((24 * square * lipschitz**2 / np.pi) ** 0.25, (96 * square / np.pi) ** 0.5)

    sup, lipschitz = constants(f)
    assert holds(ceiling(f, lipschitz), lipschitz, f)

    def spike(s, t):
        return 100 * sup * np.exp(-((s - 0.5) ** 2 + (t - 0.5) ** 2) / width**2)

    assert not holds(ceiling(spike, lipschitz), np.inf, spike)


@few
@given(surfaces, surfaces)
def test_iv_products_of_members_lie_in_one_family(f, g):
    (a, b), (c, d) = constants(f), constants(g)
    assert holds(a * c, a * d + b * c, lambda s, t: f(s, t) * g(s, t))


def test_iv_the_constants_of_the_product_cannot_be_lowered():
    def square(s, t):
        return (s * t) ** 2

    assert holds(1, 2 * np.sqrt(2), square)
    assert not holds(1, 1.9 * np.sqrt(2), square)
