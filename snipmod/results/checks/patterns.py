"""Whether the residuals follow the time, or the time at which a subject entered the study.

Each is a score test whose variance is taken from the scores of the subjects, or of their clusters.
So it keeps its level when the covariance is wrong or the tails are heavy, which others report.
"""

from typing import NamedTuple, Self

import attrs
import numpy as np
from numpy.polynomial.legendre import legvander

from snipmod._numerics.arrays import Array
from snipmod.results.checks import dropout
from snipmod.results.checks.excerpt import changes
from snipmod.results.checks.findings import Finding, Terms
from snipmod.results.checks.misfit import ADVICE
from snipmod.results.checks.verdicts import LEVEL, Independent, Verdict
from snipmod.results.conditioning import stretches
from snipmod.results.innovations import Visits
from snipmod.results.tiles import fill

# About the most visits that are read, in all and of one subject.
_OBSERVATIONS, _VISITS = 100_000, 128
# The polynomials in the time of entry, and the numbers of functions of time that are tried.
_ENTRY, _SIZES = 3, (1, 2, 4, 9, None)
# To matter, a pattern must be this share of the variance, and cohorts this many sd apart.
_SHARE, _APART = 0.005, 0.1
# Entries with an sd below this share of the domain are one cohort, with some first visits late.
_TOGETHER = 0.03
_FEWEST = 10


class Test(NamedTuple):
    """The chance of so strong a pattern, and its share of the variance beyond what chance gives."""

    chance: float
    share: float


@attrs.frozen(eq=False)
class Regressors:
    """Polynomials in the time of entry, then functions of time from the smoothest up."""

    quantiles: Array
    entries: Array
    cosines: int

    def __call__(self, t: Array, entry: Array) -> Array:
        """Their values, along a new last axis."""
        # Half by rank, so that they are finest where the visits are.
        warped = (t + np.interp(t, self.quantiles, np.linspace(0, 1, len(self.quantiles)))) / 2
        waves = np.cos(np.pi * warped[..., None] * np.arange(3, 3 + self.cosines))
        cohort = 2 * (entry - self.entries.min()) / max(np.ptp(self.entries), 1e-6) - 1
        columns = legvander(cohort, _ENTRY)[..., 1:], legvander(2 * t - 1, 3), waves
        return np.concatenate(columns, axis=-1)


@attrs.frozen(eq=False)
class Patterns:
    """The regressors with the residuals as a last column: `plain`, and `white` within subjects.

    Attributes
    ----------
    starts : ndarray
        The first row of each independent unit.
    unit : str
        What these are: "subject" or "cluster".
    doubt : float
        The factor by which the fit's own error adds to the variance of a statistic.
    """

    visits: Visits
    regressors: Regressors
    plain: Array
    white: Array
    starts: Array
    unit: str
    doubt: float

    @classmethod
    def of(cls, visits: Visits, independent: Independent, doubt: float) -> Self:
        """Whiten the regressors as the residuals are."""
        counts = np.diff(visits.offsets)
        share = _OBSERVATIONS / np.minimum(counts, _VISITS).sum()
        quantiles = np.unique(np.quantile(visits.times, np.linspace(0, 1, 21)))
        cosines = int(np.clip(np.sqrt(len(counts)), 6, 20))
        regressors = Regressors(quantiles, visits.times[visits.offsets[:-1]], cosines)
        plain, white, owners = [], [], []
        for _, whole in visits.blocks():
            if not len(block := whole[whole.keys < share]):
                continue
            kept = np.linspace(0, block.visits - 1, min(block.visits, _VISITS)).round().astype(int)
            t, r = block.times[:, kept], block.values[:, kept]
            thinned = attrs.evolve(block, times=t, values=r)
            ((_, stretch),) = stretches(thinned, visits.surface, visits.noise)
            columns = np.dstack([regressors(t, np.broadcast_to(t[:, :1], t.shape)), r])
            sd = np.sqrt(np.maximum(visits.surface.at(t, t), 0) + visits.noise + 1e-10)
            plain.append((columns / sd[..., None]).reshape(t.size, -1))
            white.append((stretch.present.whitener @ columns).reshape(t.size, -1))
            owners.append(independent.numbers[block.positions].repeat(len(kept)))
        order = np.argsort(members := np.concatenate(owners), kind="stable")
        views = np.vstack(plain)[order], np.vstack(white)[order]
        starts = np.flatnonzero(changes(members[order]))
        return cls(visits, regressors, *views, starts, independent.noun, doubt)

    def fitted(self, cohorts: bool) -> Array:
        """The pattern in time, and in the time of entry if asked, at every visit."""
        used, visits = slice(0 if cohorts else _ENTRY, self.white.shape[1] - 1), self.visits
        a = np.linalg.lstsq(self.white[:, used], self.white[:, -1], rcond=1e-7)[0]
        rows = np.column_stack([visits.times, self.regressors.entries[visits.subjects]])
        return fill(np.empty(len(rows)), lambda x: self.regressors(*x.T)[:, used] @ a, rows)

    def cohort(self, terms: Terms) -> Verdict:
        """Whether the time of entry shifts the curves.

        The fitted mean has absorbed part of any shift, so a free curve in time is fitted with it.
        """
        if self.regressors.entries.std() < _TOGETHER:
            return Verdict("untested", f"Subjects enter at about the same {terms.names.time}.")
        entry, time, r = np.split(self.white, [_ENTRY, -1], axis=1)
        entry, r = _left(entry, time), _left(r, time)[:, 0]
        first, x = entry[:, 0], self.white[:, 0]
        told = np.add.reduceat(first**2, self.starts)
        # Cohorts that share no times say nothing of it.
        if told.sum() < 1e-6 * (x @ x) or told.sum() ** 2 < _FEWEST / 2 * (told @ told):
            why = f"Too few {self.unit}s are seen at the same times after entering at others."
            return Verdict("untested", why)
        spent = 1 / (1 - min(time.shape[1] / len(r), 0.5))
        line, curve = (self._test(entry[:, :k], r, spent) for k in (1, _ENTRY))
        slope = first @ r / told.sum()
        error = np.linalg.norm(np.add.reduceat(first * (r - slope * first), self.starts))
        units, names, entries = terms.units, terms.names, self.regressors.entries
        unit = 2 * units.scale / (np.ptp(entries) * units.length)
        step = f"unit of {names.time}" if units.axis.kind == "number" else "day"
        statement = (
            f"At the same {names.time}, entering later goes with {slope * unit:+.2g} in "
            f"{names.value} per {step} (standard error {error / told.sum() * unit:.2g})."
        )
        apart = 2 * abs(slope) > _APART * np.sqrt(np.mean(self.visits.residuals**2))
        if not (line.chance < 0.8 * LEVEL and apart):
            if not (curve.chance < 0.2 * LEVEL and curve.share > _SHARE):
                return Verdict("passed", statement)
            statement = f"At the same {names.time}, cohorts differ, though not along a line."
        advice = (
            "So change within subjects disagrees with the trend across them, and the fitted mean "
            "blends the two. Add the time of entry, or the birth cohort, as a covariate. Practice "
            "effects, a drift in measurement and informative dropout look the same."
        )
        return Verdict("failed", statement, advice)

    def mean(
        self, terms: Terms, misfit: Finding | None, known: bool, cohorts: bool, selective: bool
    ) -> Verdict:
        """Whether the residuals have a pattern in time that is not the work of the `cohorts`.

        Under `selective` dropout, only the white residuals average to zero around a right mean.
        """
        if len(self.starts) < _FEWEST and not misfit:
            return Verdict("untested", f"It takes {_FEWEST} {self.unit}s.")
        # A mean that is sound by one weighting of the visits has errors that another would see.
        both = cohorts or not (known or selective)
        views = [self.white[:, _ENTRY:]] + [self.plain[:, _ENTRY:]] * both
        if cohorts:
            views.append(_left(self.white[:, _ENTRY:], self.white[:, :_ENTRY]))
        doubt = 1.0 if known else self.doubt
        tests = [[self._test(v[:, :-1][:, :k], v[:, -1], doubt) for k in _SIZES] for v in views]
        chance = max(min(test.chance for test in row) for row in tests) * len(_SIZES)
        share = max(test.share for row in tests for test in row)
        if chance < LEVEL and share > _SHARE:
            t, pattern = self.visits.times, self.fitted(cohorts=False)
            # Not the very largest, which is where the data are fewest.
            worst = np.argsort(np.abs(pattern))[int(0.95 * len(t))]
            statement = (
                f"The values lie {abs(pattern[worst]) * terms.units.scale:.2g} "
                f"{'above' if pattern[worst] > 0 else 'below'} the mean near {terms.names.time} "
                f"{terms.about(t[worst])}."
            )
            advice = dropout.ADVICE if selective and not known else ADVICE
            if self.doubt > 1:
                advice += " If these are new subjects, they may be of another population."
            return Verdict("failed", statement, advice)
        if misfit and not cohorts:
            return Verdict("failed", f"Found {misfit.statement}.", misfit.advice)
        return Verdict("passed", "The residuals show no pattern in time beyond chance.")

    def _test(self, X: Array, r: Array, doubt: float) -> Test:
        """Whether `r` follows the columns of X, if `doubt` multiplies the variance of that."""
        from scipy.special import betaincc

        Q = _span(X)
        scores = _span(np.add.reduceat(Q * r[:, None], self.starts))
        n, k = scores.shape
        if not 0 < k < n:
            return Test(1.0, 0.0)
        chance = betaincc(k / 2, (n - k) / 2, min(np.sum(scores.sum(axis=0) ** 2) / n / doubt, 1))
        return Test(float(chance), float(np.sum((r @ Q) ** 2) / (r @ r) - doubt * k / len(r)))


def _span(X: Array) -> Array:
    """Orthonormal columns that span those of X."""
    sizes, vectors = np.linalg.eigh(X.T @ X)
    kept = sizes > 1e-11 * sizes.max(initial=1e-200)
    return X @ (vectors[:, kept] / np.sqrt(sizes[kept]))


def _left(X: Array, given: Array) -> Array:
    """What the `given` columns leave of X."""
    Q = _span(given)
    return X - Q @ (Q.T @ X)
