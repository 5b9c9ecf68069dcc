"""Whether z-scores are standard normal: in their spread, in their tails and in their extremes.

Tails and extremes are judged against the spread that the z-scores have, and not the one that they
should have, so that each fault fails one check.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.coding import Factor
from snipmod.results.checks.findings import Terms
from snipmod.results.checks.homogeneity import Cells, greatest_difference
from snipmod.results.checks.verdicts import LEVEL, Independent, Verdict
from snipmod.results.innovations import Innovations, Visits

# A local scale is read from at least this many z-scores, and from about this many.
_FEWEST, _CELL = 30, 150
# For a standard normal z: the mean of min(z^2, 2.5^2), and the mean and variance of min(|z|, 3).
_WINSORIZED, _SIZE, _SIZE_VARIANCE = 0.97756, 0.79712, 0.35961
# The sds of z-scores at which 90% intervals hold 86% and 95.5%. Too narrow is the worse fault.
_NARROW, _WIDE = 1.12, 0.82
# What else matters: a correlation of successive z-scores, an excess kurtosis and a skewness.
_CORRELATION, _KURTOSIS, _SKEWNESS = 0.2, 0.5, 0.3
# Two spreads must differ by this factor to be called unequal.
_UNEQUAL = 1.2
# A standard error is read from at least this many clusters.
_CLUSTERS = 5
# However many the effects, they are taken to leave this share of the degrees of freedom.
_LEAST_LEFT = 0.25
# An outlier also moves the scores of this many visits on each side.
_REACH = 3

_MISCALIBRATED = (
    "Intervals and centiles are then too {}. Use snipmod.fit, or a more flexible covariance with "
    "loss=snipmod.Gaussian(). If the noise grows with the values, take logarithms."
)
_CHANGING_NOISE = (
    "So the noise changes with time, whereas the fit has one noise variance, and its intervals are "
    "too wide at some times and too narrow at others. If the noise grows with the values, take "
    "logarithms. Otherwise fit the stretches of time apart."
)
_UNEQUAL_GROUPS = (
    "So the groups have unequal variances, whereas the fit gives them one covariance. Intervals "
    "are too wide for some and too narrow for others, and the standard errors of effects may be "
    "wrong. If the spread grows with the values, take logarithms. Otherwise fit the groups apart."
)
_FEW_CLUSTERS = Verdict(
    "untested",
    f"It takes {_CLUSTERS} clusters. To take the subjects as independent, check "
    "data.with_clusters(None).",
)


class FitError(NamedTuple):
    """What the error of a fit does to z-scores, which is no fault of the model.

    Attributes
    ----------
    doubt : float
        The factor by which it adds to the variance of a statistic.
    least, most : float
        The range of their sd. Effects take a share of the fitted subjects' degrees of freedom,
        which shrinks their residuals, and add their own error to those of new subjects.
    """

    doubt: float
    least: float
    most: float

    @classmethod
    def of(cls, fitted: int, columns: int, new: int) -> Self:
        """For so many subjects that were fitted, columns of covariates, and new subjects if any."""
        left = max(1 - 2 * columns / fitted, _LEAST_LEFT)  # each has a level and a slope
        return cls(1 + new / fitted, 1.0, left**-0.5) if new else cls(1.0, left**0.5, 1.0)

    def is_off(self, spreads: Array) -> bool:
        """Whether all these estimates of the sd put the intervals amiss."""
        return bool(spreads.min() > _NARROW * self.most or spreads.max() < _WIDE * self.least)


class _Cut(NamedTuple):
    """Visits of one kind, a way to cut them into cells, and what unequal spreads there mean."""

    kind: str
    rows: Array
    cells: Cells
    level: float
    advice: str


@attrs.frozen(eq=False)
class Scores:
    """The innovations of some visits, once each outlier is replaced by what the others predict.

    Attributes
    ----------
    visits : Visits
        After the replacement.
    independent : Independent
    raw, clean : Innovations
        Before it and after.
    sizes : ndarray of shape (N,)
        How far each visit was from its prediction, in local standard deviations.
    outlying : ndarray of shape (N,)
    """

    visits: Visits
    independent: Independent
    raw: Innovations
    clean: Innovations
    sizes: Array
    outlying: Array

    @classmethod
    def of(cls, visits: Visits, independent: Independent, fitted: int) -> Self:
        """Peel off what a normal law does not explain, for a fit to so many subjects."""
        from scipy.special import stdtrit

        # Student's law allows for the error in the local scale and in the fit.
        freedom = max(min(0.8 * len(visits), _CELL, fitted), 10)
        limit = -stdtrit(freedom, LEVEL / 2 / len(visits))
        raw = clean = visits.innovations()
        sizes, outlying, subjects = *np.zeros((2, len(visits))), visits.subjects
        for _ in range(4):
            now = np.abs(_local(clean.deleted, visits))
            found = _peaks(now, subjects) & (now > limit)
            sizes, outlying = np.where(outlying, sizes, now), np.logical_or(outlying, found)
            if not found.any():
                break
            shift = (outlying & (found | _peaks(now * outlying, subjects))) * clean.deleted
            visits = visits.holding(visits.residuals - shift * clean.deleted_sd)
            clean = visits.innovations()
        return cls(visits, independent, raw, clean, sizes, outlying)

    @property
    def clusters(self) -> Array:
        """The number of each visit's independent unit."""
        return self.independent.numbers[self.visits.subjects]

    def tails(self) -> Verdict:
        """Whether the z-scores, outliers apart, have the kurtosis and skewness of a normal law."""
        from scipy import stats

        if self.independent.freedom + 1 < _CLUSTERS:
            return _FEW_CLUSTERS
        z, kept = _local(self.clean.forward, self.visits), ~self.outlying
        groups = {"z-scores": kept, "z-scores of first visits": kept & _kinds(self.visits)[0]}
        groups = {k: x for k, x in groups.items() if x.sum() >= _FEWEST and np.ptp(z[x]) > 1e-6}
        if not groups:
            return Verdict("untested", f"It takes {_FEWEST} visits that differ.")
        # Where something is amiss already, less evidence decides between tails and outliers.
        level, least = (0.04, _KURTOSIS / 2) if self.outlying.any() else (LEVEL / 3, _KURTOSIS)
        statements = []
        for name, rows in groups.items():
            x = stats.zscore(z[rows])
            kurtosis, skewness = stats.kurtosis(x), stats.skew(x)
            statements.append(
                f"The {name} have an excess kurtosis of {kurtosis:.2f} and a skewness of "
                f"{skewness:.2f}, where a normal law has 0."
            )
            # Each moment varies as the sum of its Hermite polynomial does.
            by_kurtosis = self._clustered(stats.kurtosistest(x).statistic, x**4 - 6 * x**2, rows)
            by_skewness = self._clustered(stats.skewtest(x).statistic, x**3 - 3 * x, rows)
            if (abs(kurtosis) > least and by_kurtosis < level) or (
                abs(skewness) > _SKEWNESS and by_skewness < LEVEL / 4
            ):
                advice = (
                    "Outer centiles and wide intervals do not hold, and the variance rests on a "
                    "few subjects. Transform skewed values, as by their logarithm, or add a "
                    "covariate that separates groups. The loss of snipmod.fit withstands heavy "
                    "tails, but its intervals are Gaussian too."
                )
                return Verdict("failed", statements[-1], advice)
        return Verdict("passed", statements[0])

    def _clustered(self, statistic: float, terms: Array, rows: Array) -> float:
        """The chance of a normal statistic, given the design effect of the sum of its `terms`."""
        from scipy.special import stdtr

        by_subject, by_cluster = (
            np.sum(np.bincount(members[rows], terms - terms.mean()) ** 2)
            for members in (self.visits.subjects, self.clusters)
        )
        effect = by_cluster / by_subject if by_cluster > by_subject else 1.0
        return float(2 * stdtr(self.independent.freedom, -abs(statistic) / np.sqrt(effect)))

    def calibration(
        self, terms: Terms, covariates: Mapping[str, Array], error: FitError
    ) -> Verdict:
        """Whether the z-scores have an sd of one, by kind, time and group, and no memory."""
        visits, z, raw = self.visits, self.clean.forward, self.raw.forward
        if len(visits) < _FEWEST:
            return Verdict("untested", f"It takes {_FEWEST} visits.")
        if self.independent.freedom + 1 < _CLUSTERS:
            return _FEW_CLUSTERS
        for cut in self._cuts(terms, covariates):
            if verdict := self._unequal(cut, error):
                return verdict
        (first, soon, late), t = _kinds(visits), visits.times
        low, high = np.quantile(t, [1 / 3, 2 / 3])
        groups = {
            "all visits": np.ones_like(first),
            "first visits": first,
            "later visits": ~first,
            "visits soon after another": soon,
            "visits long after another": late,
            f"visits up to {terms.names.time} {terms.about(low)}": t <= low,
            f"visits from {terms.names.time} {terms.about(high)}": t >= high,
        }
        level, kept = LEVEL / (len(groups) + 1), ~self.outlying
        for name, group in groups.items():
            if (rows := group & kept).sum() < _FEWEST / 2:
                continue
            sizes = np.minimum(np.abs(z[rows]), 3)
            ratios = _spreads(sizes, raw[group])
            sd = np.clip(ratios[0], error.least, error.most)
            chance = self._chance(sizes / sd - _SIZE, rows, _SIZE_VARIANCE, error.doubt)
            if chance < level and error.is_off(ratios):
                advice = _MISCALIBRATED.format("narrow" if ratios[0] > 1 else "wide")
                return Verdict("failed", f"Of {name}, {_coverage(raw[group])}.", advice)
        x, later = np.clip(_local(z, visits), -3, 3), np.flatnonzero(~first)
        if len(products := x[later] * x[later - 1]) >= _FEWEST:
            chance = self._chance(products, later, 1.0, error.doubt)
            if chance < level and abs(memory := products.mean()) > _CORRELATION:
                statement = f"Successive z-scores have a correlation of {memory:.2f}, not 0."
                advice = _MISCALIBRATED.format("high for some subjects, and too low for others")
                return Verdict("failed", statement, advice)
        return Verdict("passed", f"Of all visits, {_coverage(raw)}.")

    def _cuts(self, terms: Terms, covariates: Mapping[str, Array]) -> Iterator[_Cut]:
        """First visits show the variance of the curves, and later ones mostly that of the noise."""
        visits, coding, kept = self.visits, terms.units.coding, ~self.outlying
        first = _kinds(visits)[0]
        kinds = {"first": np.flatnonzero(first & kept), "later": np.flatnonzero(~first & kept)}
        kinds = {kind: rows for kind, rows in kinds.items() if len(rows)}
        for term in coding.terms:
            values = covariates[term.name]
            if isinstance(term, Factor):
                levels, numbers = np.unique(values.astype(str), return_inverse=True)
                cells = Cells(numbers, [f"at {term.name} = {level}" for level in levels], False)
            else:
                cells = Cells.along(values.astype(float), term.name, "{:.4g}".format)
            for kind, rows in kinds.items():
                own = cells._replace(numbers=cells.numbers[visits.subjects[rows]])
                yield _Cut(kind, rows, own, LEVEL / len(kinds) / len(coding.terms), _UNEQUAL_GROUPS)
        if "later" in kinds:
            rows = kinds["later"]
            cells = Cells.along(visits.times[rows].round(9), terms.names.time, terms.about)
            yield _Cut("later", rows, cells, LEVEL, _CHANGING_NOISE)

    def _unequal(self, cut: _Cut, error: FitError) -> Verdict | None:
        """A failure, if the cells differ in spread and that puts the intervals of one amiss."""
        rows, freedom = cut.rows, self.independent.freedom
        sizes, raw = np.minimum(np.abs(self.clean.forward[rows]), 3), self.raw.forward[rows]
        members = self.visits.subjects[rows], self.clusters[rows]
        found = greatest_difference(sizes, cut.cells, *members, freedom, error.doubt)
        if found is None or found.chance > cut.level:
            return None
        one, other = (_spreads(sizes[side], raw[side]) for side in found.sides)
        unequal = (one > _UNEQUAL * other).all() or (other > _UNEQUAL * one).all()
        if not (unequal and (error.is_off(one) or error.is_off(other))):
            return None
        statement = (
            f"The z-scores of {cut.kind} visits have a root mean square of {one[1]:.2f} "
            f"{found.names[0]}, and of {other[1]:.2f} {found.names[1]}."
        )
        return Verdict("failed", statement, cut.advice)

    def _chance(self, terms: Array, rows: Array, variance: float, doubt: float) -> float:
        """That of so large a sum, by the model's variance of a term or the data's, if greater."""
        from scipy.special import stdtr

        own = np.sum(np.bincount(self.clusters[rows], terms - terms.mean()) ** 2)
        error = np.sqrt(doubt * np.maximum(own, variance * len(terms)))
        return float(2 * stdtr(self.independent.freedom, -abs(terms.sum()) / error))


def _spreads(sizes: Array, z: Array) -> Array:
    """Two estimates of an sd. Heavy tails and outliers move one, and a wrong variance both."""
    return np.array([sizes.mean() / _SIZE, np.sqrt(np.mean(z**2))])


def _coverage(z: Array) -> str:
    return (
        f"{np.mean(np.abs(z) < 1.645):.0%} lie within their 90% interval, and the z-scores have a "
        f"root mean square of {np.sqrt(np.mean(z**2)):.2f}"
    )


def _kinds(visits: Visits) -> tuple[Array, Array, Array]:
    """Masks of the first visits, of those soon after another, and of the rest."""
    first, lags = (
        np.diff(visits.subjects, prepend=-1) > 0,
        np.diff(visits.times, prepend=0).round(9),
    )
    late = ~first & (lags > (0 if first.all() else np.median(lags[~first])))
    return first, ~first & ~late, late


def _local(z: Array, visits: Visits) -> Array:
    """Scores over the robust sd of those of their kind and near their time."""
    scales = np.full(len(z), _scale(z) if len(z) >= _FEWEST else 1.0)
    for kind in _kinds(visits):
        if len(rows := np.flatnonzero(kind)) >= 2 * _FEWEST:
            t, count = visits.times[rows].round(9), np.clip(len(rows) // _CELL, 1, 12)
            cells = np.searchsorted(np.quantile(t, np.arange(1, count) / count), t)
            for cell in range(count):
                if len(members := rows[cells == cell]) >= _FEWEST:
                    scales[members] = _scale(z[members])
    return z / scales


def _scale(z: Array) -> float:
    """Huber's estimate of the sd about zero."""
    squares = z**2
    variance = np.quantile(squares, 0.75) / 1.3233
    for _ in range(5):
        variance = np.minimum(squares, 2.5**2 * variance).mean() / _WINSORIZED
    return max(float(np.sqrt(variance)), 1e-6)


def _peaks(sizes: Array, subjects: Array) -> Array:
    """Whether each size is the largest among the subject's visits around it."""
    peaks = np.ones(len(sizes), bool)
    for lag in range(1, _REACH + 1):
        same, rising = subjects[lag:] == subjects[:-lag], sizes[lag:] > sizes[:-lag]
        peaks[:-lag] &= ~(same & rising)
        peaks[lag:] &= ~(same & ~rising)
    return peaks
