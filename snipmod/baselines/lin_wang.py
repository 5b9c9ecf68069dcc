"""Lin and Wang's semiparametric estimator: a smoothed variance and a Matern correlation."""

from functools import partial

import attrs
import numpy as np

from snipmod._numerics.arrays import Array, first_least
from snipmod._runtime import validators
from snipmod.baselines.base import Rival, choice, found, tunable
from snipmod.baselines.folded import FOLDS
from snipmod.bases.bspline import BSpline
from snipmod.data import folds
from snipmod.data.moments import PairRule, bin_pairs
from snipmod.data.pilot import kernel
from snipmod.data.sample import Block, Sample
from snipmod.families.correlations import Matern
from snipmod.model import NOISE_FLOOR
from snipmod.model.curves import Expansion
from snipmod.model.estimate import Estimate
from snipmod.model.surfaces import Scaled

# Finer than the pilot's grid, as binning would round off the peak of a rough correlation.
_GRID = 201
_GAPS = 1000
_BANDWIDTHS = np.geomspace(0.6, 0.015, 14)


@attrs.frozen(repr=False)
class LinWang(Rival):
    """Lin and Wang (2022): sd(s) sd(t) rho(|s - t|), with each factor estimated in turn.

    The noise variance is the mean of (y_j - y_l)^2 / 2 over close pairs. The variance function is
    a local linear smooth of the squared residuals, less the noise. rho is the Matern correlation
    that fits the raw products best by least squares.

    Parameters
    ----------
    bandwidth : float, optional
        The standard deviation of the Gaussian kernel that smooths the variance, as a share of the
        domain. By default it is cross-validated over subjects.
    closeness : float, optional
        The largest gap of a close pair, as a share of the domain. By default 0.29 delta
        (n m^2)^(-1/5) for n subjects of m visits, widened if it holds too few pairs.
    smoothness : float, optional
        The Matern's nu. By default it is estimated, from 0.2 to 10.
    mean : MeanEstimator or callable, optional
        As for `Estimator`.

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = LinWang().fit(sm.datasets.load_wages())
    >>> bool(np.isclose(fit.correlation(25, 30), fit.correlation(35, 40)).all())
    True
    """

    bandwidth: float | None = tunable(validators.positive)
    closeness: float | None = tunable(validators.fraction)
    smoothness: float | None = tunable(validators.positive_or_infinite)

    def find(self, residuals: Sample) -> Estimate:
        """Estimate the noise, then the variance, then the correlation."""
        noise, closeness = close_pair_noise(residuals, self.closeness)
        total, bandwidth = smooth_squares(residuals, self.bandwidth)
        sd, matern = np.sqrt(np.maximum(total - noise, NOISE_FLOOR)), Matern(self.smoothness)
        parameters = fit_matern(matern, sd, bin_pairs(residuals, grid=_GRID, count=1).rule())
        how = "by least squares"
        choices = [
            choice("bandwidth", bandwidth, self.bandwidth),
            choice("closeness", closeness, self.closeness, "by rule"),
            choice("smoothness", self.smoothness or parameters[1], self.smoothness, how),
            choice("scale", parameters[0], None, how),
        ]
        surface = Scaled(Expansion(BSpline(_GRID, degree=1), sd), matern, parameters)
        named = matern.in_user_units(parameters, residuals.units.length)
        return found(surface, choices, noise, parameters=named)


def close_pair_noise(residuals: Sample, closeness: float | None) -> tuple[float, float]:
    """The mean of (y_j - y_l)^2 / 2 over close pairs, and the largest gap that counted."""
    limit = residuals.band if closeness is None else closeness
    counts, halves = np.cumsum(residuals.reduce(partial(_by_gap, limit)), axis=1)
    if not counts[-1]:
        raise ValueError(
            f"No subject has two visits within LinWang's closeness, {limit:g} of the domain. "
            "Raise it, or leave it out."
        )
    cell = _GAPS
    if closeness is None:
        rule = 0.29 * (residuals.observations**2 / len(residuals)) ** -0.2
        cell = max(int(rule * _GAPS), int(np.searchsorted(counts, min(25, counts[-1] / 10))))
    return max(float(halves[cell] / counts[cell]), NOISE_FLOOR), limit * cell / _GAPS


def _by_gap(limit: float, block: Block) -> tuple[Array, Array]:
    """The pairs j < l and their half squared differences, by gap in thousandths of `limit`."""
    counts, halves = np.zeros((2, _GAPS + 1))
    for lag in range(1, block.visits):
        gaps = block.times[:, lag:] - block.times[:, :-lag]
        # On a regular grid gaps fall on the edges of cells, where rounding must not decide.
        cells = np.ceil(gaps * (_GAPS / max(limit, 1e-12)) - 1e-4).astype(np.intp)
        if not (near := cells <= _GAPS).any():
            break
        differences = (block.values[:, lag:] - block.values[:, :-lag])[near]
        counts += np.bincount(cells[near], minlength=_GAPS + 1)
        halves += np.bincount(cells[near], differences**2 / 2, _GAPS + 1)
    return counts, halves


def smooth_squares(residuals: Sample, bandwidth: float | None) -> tuple[Array, float]:
    """The local linear smooth of the squared residuals on the grid, and its bandwidth."""
    cuts = residuals.cuts(FOLDS) if bandwidth is None else np.array([0.0, 1.0])
    counts, squares = residuals.reduce(partial(_by_time, cuts))
    whole = counts.sum(axis=0), squares.sum(axis=0)

    def risk(h: float) -> float:
        curves = _local_line(whole[0] - counts, whole[1] - squares, h).clip(0)
        return float(np.vdot(counts * curves - 2 * squares, curves))

    if bandwidth is None:
        risks = np.array(list(map(risk, _BANDWIDTHS)))
        bandwidth = float(_BANDWIDTHS[first_least(risks, 1e-9 * counts.sum())])
    return _local_line(*whole, bandwidth), bandwidth


def _by_time(cuts: Array, block: Block) -> tuple[Array, Array]:
    """For each fold, the sums of 1 and of y^2, shared between the two nearest nodes."""
    position = block.times * (_GRID - 1)
    cell = np.minimum(position.astype(np.intp), _GRID - 2)
    slots = cell + _GRID * folds.numbers(block.fold_keys, cuts)[:, None]
    slots, shares = np.stack([slots, slots + 1]), np.stack([1 + cell - position, position - cell])
    counts, squares = (
        np.bincount(slots.ravel(), terms.ravel(), _GRID * (len(cuts) - 1)).reshape(-1, _GRID)
        for terms in (shares, shares * block.values**2)
    )
    return counts, squares


def _local_line(counts: Array, sums: Array, bandwidth: float) -> Array:
    """The pilot's smoother in one dimension, for binned sums of shape (..., g)."""
    nodes = np.linspace(0, 1, _GRID)
    u = (nodes[:, None] - nodes) / bandwidth
    K = kernel(u)
    mass = counts @ K
    level, centre = sums @ K / mass, counts @ (K * u) / mass
    spread = counts @ (K * u * u) / mass - centre**2 + 1e-3 * (1 + centre**2)
    return level - centre * (sums @ (K * u) / mass - centre * level) / spread


def fit_matern(matern: Matern, sd: Array, rule: PairRule) -> Array:
    """The parameters at which sd(s) sd(t) rho(s, t) has the least risk; `sd` is on the nodes."""
    from scipy.optimize import minimize

    # rho depends on the lag alone, so the sums over the grid collapse onto its diagonals.
    index, scale = np.arange(len(sd)), np.outer(sd, sd)
    lags = np.abs(index[:, None] - index).ravel()
    a, b = (np.bincount(lags, x.ravel()) for x in (rule.weights * scale**2, rule.products * scale))
    gaps, a, b = rule.nodes[a > 0], a[a > 0] / a.sum(), b[a > 0] / a.sum()

    def risk(logarithms: Array) -> tuple[float, Array]:
        parameters = np.exp(logarithms)
        rho, pullback = matern.differentiate(gaps, np.zeros_like(gaps), parameters)
        return (a * rho - 2 * b) @ rho, 2 * pullback(a * rho - b) * parameters

    starts = (np.log([scale, *matern.start[1:]]) for scale in np.geomspace(0.01, 3, 6))
    start, options = min(starts, key=lambda x: risk(x)[0]), {"ftol": 1e-15, "gtol": 1e-9}
    return np.exp(minimize(risk, start, jac=True, bounds=np.log(matern.limits), options=options).x)
