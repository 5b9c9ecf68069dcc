"""Each subject's covariance matrix, inverted: what predictions, scores and likelihoods start from."""

from collections.abc import Iterator

import attrs
import numpy as np

from snipmod import batched
from snipmod.arrays import Array
from snipmod.data.buckets import Bucket, buckets
from snipmod.data.sample import Sample
from snipmod.losses.likelihood import noise_part, spare_cost
from snipmod.progress import progress
from snipmod.surfaces import Surface

#: Under a surface of infinite rank, a subject with more visits is averaged in this many runs.
RUNS = 512


@attrs.frozen(eq=False)
class Conditioned:
    """Subjects under a covariance with noise, S.

    Attributes
    ----------
    bucket : Bucket
    precision, alpha : ndarray
        S^-1 and S^-1 y, in the coordinates of `rows`.
    costs : ndarray of shape (n,)
        log det S + y' S^-1 y.
    rotation : ndarray or None
        For many visits under a surface of low rank, the directions in which the curve can vary.
    """

    bucket: Bucket
    precision: Array
    alpha: Array
    costs: Array
    rotation: Array | None

    def rows(self, values: Array) -> Array:
        """Bring covariances with the curve at the visits, (n, m, k), to the working coordinates."""
        values = values * self.bucket.roots[:, :, None]
        return values if self.rotation is None else self.rotation.swapaxes(1, 2) @ values


def conditioned(residuals: Sample, surface: Surface, noise: float) -> Iterator[Conditioned]:
    """Go through the subjects, a bucket at a time."""
    probe = surface.factor(np.zeros(1))
    groups = buckets(residuals, RUNS if probe is None else None)
    for bucket in progress(groups, len(groups), "Subjects"):
        y, roots, Q = bucket.values, bucket.roots, None
        squares, counts = bucket.spare_squares, bucket.spare_counts
        if probe is not None and y.shape[1] > max(rank := probe.shape[1], 32):
            Q, R = np.linalg.qr(np.asarray(surface.factor(bucket.times)) * roots[:, :, None])
            y = batched.apply(Q.swapaxes(1, 2), y)
            squares = np.square(bucket.values - batched.apply(Q, y)).sum(axis=1)
            counts, roots, K = roots[:, rank:].sum(axis=1), roots[:, :rank], R @ R.swapaxes(1, 2)
        else:
            K = bucket.scaled(surface.matrix(bucket.times))
        precision, log_determinants = batched.invert(K + noise_part(roots, noise))
        alpha = batched.apply(precision, y)
        costs = log_determinants + (alpha * y).sum(axis=1) + spare_cost(squares, counts, noise)
        yield Conditioned(bucket, precision, alpha, costs, Q)
