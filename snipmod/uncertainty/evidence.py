"""What the data say about the covariance, in a form that holds no observation."""

from collections.abc import Mapping
from functools import reduce
from typing import Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import pack, packed_length, unpack
from snipmod._runtime.threads import single_threaded
from snipmod.bases.bspline import BSpline
from snipmod.data.buckets import RUNS, Bucket, buckets
from snipmod.data.sample import Sample, add
from snipmod.model.curves import values_at
from snipmod.model.gaussian import Derivatives, Design, Whitened
from snipmod.results.record import Record

_SPLINES = BSpline(20)
_ROUGH = np.array([(reach, peak) for reach in (0.02, 0.1, 0.4) for peak in (0.0, 0.5, 1.0)])
_FOLDS = 3
# The working covariance only weights the subjects, so a rough one from some of them will do.
_EM_STEPS = 25
_EM_SUBJECTS = 1000
_NOISE_FLOOR = 1e-3


@attrs.frozen(eq=False, repr=False)
class Evidence:
    """A quadratic stand-in for the log likelihood of the covariance, valid without normality.

    With time on [0, 1], the residuals of a fit divided by `spread` have the covariance

        b(s)' C b(t) + sum_k a_k rough_k(s, t) + noise [s and t are one observation],

    where b holds cubic B-splines on equally spaced knots, and `rough_terms` defines the others. The
    parameter vector x is `symmetric.pack(C)`, then a, then the noise variance. Its log likelihood
    is taken to be score' (x - center) - (x - center)' information (x - center) / 2.

    The fields and their meaning are part of the format of saved fits.

    Attributes
    ----------
    splines : int
        The number of B-splines.
    rough : ndarray of shape (k, 2)
        The reach and the peak of each rough term.
    spread : float
        The root mean square of the residuals, in the fit's standardised units.
    center, score : ndarray of shape (d,)
    information : ndarray of shape (d, d)
        Singular: it is zero in the directions that change the surface off the band alone.
    clustered : bool
        Whether the subjects were in clusters, which the rest takes no account of.

    Examples
    --------
    >>> import snipmod as sm
    >>> evidence = Evidence.of(sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages()))
    >>> Evidence.from_arrays(evidence.to_arrays())
    Evidence: 20 splines and 9 rough terms
    """

    splines: int
    rough: Array
    spread: float
    center: Array
    score: Array
    information: Array
    clustered: bool = False

    @classmethod
    def of(cls, fit: Record) -> Self:
        """Summarise the residuals from a fit's mean. Its covariance plays no part."""
        sample = local_sample(fit, "Covariance bounds need")
        residuals, spread = fit.estimate.mean.residuals(sample.fresh())
        # Weights fitted to the very subjects that they weigh favour those that happen to vary
        # little, and the variance comes out too small.
        folds = residuals.split(_FOLDS)
        if not all(train.blocks and test.blocks for train, test in folds):
            folds = [(residuals, residuals)]
        with single_threaded():
            sums = reduce(add, (_expansion(*fold) for fold in folds))
        centers, linear, fisher, observed, expected = sums
        center, fisher = centers / len(folds), (fisher + fisher.T) / 2
        # One factor for heavy tails. A whole sandwich matrix would give large products less weight,
        # and so bias the covariance toward zero.
        inflation = max(observed / expected, 1.0)
        score = (linear - fisher @ center) / inflation
        return cls(
            _SPLINES.size, _ROUGH, spread, center, score, fisher / inflation, sample.clustered
        )

    def to_arrays(self) -> dict[str, Array]:
        """The fields as arrays, with only the lower triangle of the information, row by row."""
        arrays = {name: np.array(value) for name, value in attrs.asdict(self).items()}
        if not self.clustered:
            del arrays["clustered"]
        return arrays | {"information": self.information[np.tril_indices(len(self.center))]}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        """Undo `to_arrays`."""
        arrays = {"clustered": np.array(False), **arrays}
        if missing := [name for name in attrs.fields_dict(cls) if name not in arrays]:
            raise ValueError(f"The evidence for covariance bounds lacks {', '.join(missing)}.")
        given = {name: np.asarray(arrays[name], dtype=float) for name in attrs.fields_dict(cls)}

        def checked(name: str, *shape: int) -> Array:
            if given[name].shape != shape or not np.isfinite(given[name]).all():
                raise ValueError(
                    f"The evidence for covariance bounds is damaged: {name} must be finite and "
                    f"of shape {shape}, and has shape {given[name].shape}."
                )
            return given[name]

        splines, rough = int(checked("splines")), checked("rough", given["rough"].size // 2, 2)
        d = packed_length(splines) + len(rough) + 1
        center, score = checked("center", d), checked("score", d)
        information, (rows, columns) = np.empty((d, d)), np.tril_indices(d)
        information[rows, columns] = information[columns, rows] = checked("information", len(rows))
        spread, clustered = float(checked("spread")), bool(checked("clustered"))
        return cls(splines, rough, spread, center, score, information, clustered)

    @property
    def basis(self) -> BSpline:
        """The B-splines."""
        return BSpline(self.splines)

    def surfaces(self, x: Array, s: Array, t: Array) -> Array:
        """The noise-free covariance for each row of `x`, of shape (len(x), len(s), len(t))."""
        d = packed_length(self.splines)
        smooth = self.basis.evaluate(s) @ unpack(x[:, :d]) @ self.basis.evaluate(t).T
        return smooth + np.tensordot(x[:, d:-1], rough_terms(self.rough, s, t), axes=1)

    def __repr__(self) -> str:
        return f"Evidence: {self.splines} splines and {len(self.rough)} rough terms"


def rough_terms(rough: Array, s: Array, t: Array) -> Array:
    """w(s) w(t) exp(-|s - t| / reach), where w(t) = cos(pi (t - peak)) within 1/2 of the peak.

    Elsewhere w is zero. Times of shapes (..., a) and (..., b) give the shape (k, ..., a, b).
    """
    s, t = s[..., :, None], t[..., None, :]
    reach, peak = rough.T.reshape(2, -1, *(1,) * s.ndim)
    left, right = (np.maximum(np.cos(np.pi * (u - peak)), 0) for u in (s, t))
    return left * right * np.exp(-np.abs(s - t) / reach)


def local_sample(fit: Record, purpose: str) -> Sample:
    """The subjects that a fit was made from, or an error that says why they are out of reach."""
    if fit.sample is None:
        raise ValueError(
            f"{purpose} the data that the fit was made from, and this fit does not hold them. "
            "Fit the data again."
        )
    try:
        _ = fit.sample.blocks
    except TypeError as error:
        raise ValueError(
            f"{purpose} the subjects in memory, but this fit's are spread over Dask partitions. "
            "Fit a subset that fits in memory."
        ) from error
    return fit.sample


def _design(bucket: Bucket) -> Array:
    return values_at(_SPLINES, bucket.times) * bucket.roots[:, :, None]


def _expansion(train: Sample, test: Sample) -> tuple[Array, ...]:
    """Expand the likelihood of `test` about a center that is fitted to `train`.

    The result is the center, the gradient at zero, the Fisher information, and the variance of the
    score for the scale of the curves: as observed, and as expected of Gaussian subjects.
    """
    C, noise = _working_covariance(train)
    center = np.concatenate([pack(C), np.zeros(len(_ROUGH)), [noise]])
    cap = 4 + np.sqrt(len(train)) / 4
    sums = (_scores(bucket, C, noise, cap) for bucket in buckets(test, RUNS))
    score, fisher, observed = reduce(add, sums)
    scale = np.append(center[:-1], 0)
    return center, score + fisher @ center, fisher, scale @ observed @ scale, scale @ fisher @ scale


def _working_covariance(residuals: Sample) -> tuple[Array, float]:
    """C and the noise variance after some steps of EM. Stopping early keeps C smooth."""
    if (share := _EM_SUBJECTS / len(residuals)) < 1:
        residuals = residuals.map(lambda block: block[: int(np.ceil(share * len(block)))])
    groups = [(bucket, _design(bucket)) for bucket in buckets(residuals, RUNS)]
    places = np.linspace(0, 1, _SPLINES.size)
    lag = np.abs(places[:, None] - places)
    # A smooth and a rough Matern part, which with the noise make up the variance of one.
    C = start = 0.7 * (1 + lag / 0.25) * np.exp(-lag / 0.25) + 0.1 * np.exp(-lag / 0.1)
    noise, n = 0.2, len(residuals)
    for _ in range(_EM_STEPS):
        slope, squares, expected = np.zeros_like(C), 0.0, 0.0
        for bucket, B in groups:
            subjects = Whitened.of(bucket, B @ C @ B.swapaxes(1, 2), noise)
            P, alpha = subjects.precision, subjects.alpha
            z = np.einsum("nm,nmp->np", alpha, B)
            slope += z.T @ z - B.reshape(-1, len(C)).T @ (P @ B).reshape(-1, len(C))
            squares += np.vdot(alpha, alpha) + bucket.spare_squares.sum() / noise**2
            expected += np.einsum("nmm->", P) + bucket.spare_counts.sum() / noise
        # Four imaginary subjects, drawn from the start, keep C away from singular matrices.
        C = (n * C + C @ slope @ C + 4 * start) / (n + 4)
        C, noise = (C + C.T) / 2, max(noise * squares / expected, _NOISE_FLOOR)
    # Too small a variance would claim precision that is not there; too large a one only loses some.
    return C + 10 / n * start, noise


def _scores(bucket: Bucket, C: Array, noise: float, cap: float) -> tuple[Array, ...]:
    """The Gaussian score, its variance if the subjects are Gaussian, and its observed variance.

    A subject counts as at most `cap` times as variable as expected, and a visit given the others as
    three times that, so that no outlier can void what the rest say. The cap grows with the sample.
    """
    B = _design(bucket)
    subjects = Whitened.of(bucket, B @ C @ B.swapaxes(1, 2), noise)
    overall = np.square(subjects.white).sum(axis=1) / bucket.real.sum(axis=1)
    visits = subjects.alpha**2 / np.where(bucket.real, subjects.precision.diagonal(0, 1, 2), 1)
    weights = 1 / np.maximum(np.maximum(overall, visits.max(axis=1) / 3) / cap, 1)
    design = Design(B, bucket.scaled(rough_terms(_ROUGH, bucket.times, bucket.times)))
    slopes = Derivatives(subjects.weighted(weights), design)
    scores = -slopes.gradients() / 2
    return scores.sum(axis=0), slopes.expected() / 2, scores.T @ scores
