"""Theorems 1 to 3 by simulation. Each claim comes with controls that the same check must reject."""

import attrs
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import snipmod as sm
from snipmod import study, theory
from snipmod.theory import SobolevCovariance, SobolevCurve

seeds = st.integers(0, 10**6)
BASES = pytest.mark.parametrize("basis", [sm.Fourier, sm.Legendre])
FAMILY = sm.BoundedLipschitz(sup=100, lipschitz=1000, relative=True)
# For one drawn function. It covers the half-width of the interval (up to 0.1) and the function's
# own departure from a power law. Legendre's bound is not tight, so it needs less.
TOLERANCE = {sm.Fourier: 0.25, sm.Legendre: 0.2}


def examples(count):
    # Shrinking a failure would rerun the simulation hundreds of times.
    return settings(max_examples=count, phases=[Phase.generate])


@attrs.frozen
class Overhanging(study.Design):
    """Windows that may be cut off by the ends, so that the density of the times stays positive.

    The proof of theorem 1 needs that, and windows wholly inside the domain do not give it.
    """

    band: float = attrs.field()

    def draw(self, n, rng):
        start = rng.uniform(-self.band / 2, 1 - self.band / 2, (n, 1))
        times = rng.uniform(start.clip(0), (start + self.band).clip(max=1), (n, 2))
        return times.ravel(), np.full(n, 2)


def ladder(schedule, first, top, step):
    """The size at each n where the schedule reaches a new one, so that rounding plays no part.

    It starts from size `first` at 100 subjects, and keeps at most four rungs.
    """
    constant = first / 100**schedule.size_exponent
    sizes = np.arange(first, schedule.size(top, constant) + 1, step)
    n = np.round((sizes / constant) ** (1 / schedule.size_exponent)).astype(int)
    kept = np.abs(np.log(n) - np.linspace(*np.log(n[[0, -1]]), 4)[:, None]).argmin(axis=1)
    return {int(k): schedule.size(int(k), constant) for k in n[kept]}


def holds_for_drawn(verdicts, basis, count, smoothness, deltas):
    """`verdicts(r, delta, seed)` gives the theory's slope, the measured rate and its controls."""
    gaps = []

    @examples(count)
    @given(st.floats(*smoothness), st.floats(*deltas), seeds)
    def each(r, delta, seed):
        slope, rate, controls = verdicts(r, delta, seed)
        assert rate.attains(slope, TOLERANCE[basis])
        for control in controls:
            assert control.misses(slope, TOLERANCE[basis])
        gaps.append(rate.slope - slope)

    each()
    # The luck of one function and its data averages out, which allows a sharper claim.
    assert np.mean(gaps) < 0.1


def vanishing(schedule, sizes):
    return lambda n: schedule.strength(n, sizes[n], constant=0.1)


@BASES
def test_theorem_1_the_mean_attains_its_rate(basis):
    periodic = basis is sm.Fourier

    def verdicts(r, delta, seed):
        scenario = study.Scenario(
            mean=SobolevCurve(r, periodic, seed),
            covariance=lambda s, t: 0.5 * np.exp(-np.abs(s - t)),
            design=Overhanging(delta),
        )
        schedule = theory.mean_schedule(basis(3), r)
        sizes = ladder(schedule, 5, 25_000, 1 + periodic)
        strength, ends = vanishing(schedule, sizes), [min(sizes), max(sizes)]

        def rate(size, strength, n, replicates):
            def estimator(n):
                return sm.PenalizedMean(basis(size(n)), strength(n))

            return theory.check_rate(estimator, scenario, n, replicates, measure="mean", seed=seed)

        too_small = rate(lambda n: 2, strength, ends, 4)
        too_stiff = rate(sizes.get, lambda n: 0.01, ends, 4)
        return schedule.slope, rate(sizes.get, strength, sizes, 16), [too_small, too_stiff]

    holds_for_drawn(verdicts, basis, 6, smoothness=(1, 3), deltas=(0.1, 0.9))


@BASES
@pytest.mark.parametrize(
    ("measure", "deltas"),
    [("covariance", (0.7, 0.95)), ("on_band", (0.15, 0.4))],
    ids=["everywhere if the band is wide", "on the band if it is narrow"],
)
def test_theorem_2_the_covariance_attains_its_rate(basis, measure, deltas):
    periodic = basis is sm.Fourier

    def verdicts(r, delta, seed):
        truth = SobolevCovariance(r, periodic, seed)
        scenario = study.Scenario(covariance=truth, design=study.Windows(delta, 3, 3))
        schedule = theory.covariance_schedule(basis(3), r)
        sizes = ladder(schedule, 3, 15_000, 1 + periodic)
        strength, ends = vanishing(schedule, sizes), [min(sizes), max(sizes)]

        def rate(size, strength, n, replicates):
            def estimator(n):
                penalty = sm.Roughness(strength(n))
                return sm.Estimator(basis(size(n)), penalty, FAMILY, mean=np.zeros_like)

            return theory.check_rate(estimator, scenario, n, replicates, measure=measure, seed=seed)

        too_small = rate(lambda n: 1, strength, ends, 4)
        too_stiff = rate(sizes.get, lambda n: 0.1, ends, 4)
        return schedule.slope, rate(sizes.get, strength, sizes, 12), [too_small, too_stiff]

    holds_for_drawn(verdicts, basis, 4, smoothness=(1.5, 2.5), deltas=deltas)


def too_many_components(eta):
    """By Eckart and Young, the nearest surface of rank one is the second eigenvalue away."""
    return lambda s, t: 1 + eta * 3 * (2 * s - 1) * (2 * t - 1), sm.FiniteRank(1)


def too_large(eta):
    """The nearest surface that is at most one is the constant one."""
    return lambda s, t: 1 + eta, sm.BoundedLipschitz(sup=1)


@pytest.mark.parametrize("excluded", [too_many_components, too_large])
@examples(3)
@given(eta=st.floats(0.3, 0.5), delta=st.floats(0.6, 0.95), seed=seeds)
def test_theorem_3_the_error_levels_off_at_eta_squared(excluded, eta, delta, seed):
    def rate(eta, confined=True):
        truth, family = excluded(eta)
        scenario = study.Scenario(covariance=truth, design=study.Windows(delta, 4, 4))
        estimator = sm.Estimator(
            sm.Legendre(2), None, family if confined else None, mean=np.zeros_like
        )
        return theory.check_rate(estimator, scenario, [1000, 10_000], 4, seed=seed)

    for distance in eta, eta / 2:
        level = rate(distance)
        assert 0.99 < level.errors[-1] / distance**2 < 3
        assert level.slope > -0.3
    # A family that holds the truth leaves no floor.
    assert rate(eta, confined=False).errors[-1] < eta**2 / 10
