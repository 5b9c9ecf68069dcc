import numpy as np
import pytest

from snipmod._numerics.ridge_paths import RidgePaths

VARIANCES = np.geomspace(1e-4, 100, 7)


@pytest.mark.parametrize(("rows", "size"), [(30, 8), (3, 8), (4, 1), (0, 3)])
@pytest.mark.parametrize("scale", [1e-2, 1, 1e3])
def test_they_are_the_dense_posteriors(rows, size, scale):
    rng = np.random.default_rng(0)
    X = scale * rng.standard_normal((2, rows, size)) * np.geomspace(1, 1e-4, size)
    A, b = X.swapaxes(1, 2) @ X, np.einsum("knp,kn->kp", X, rng.standard_normal((2, rows)))
    paths, weights = RidgePaths(A, b, VARIANCES), rng.random((2, len(VARIANCES)))

    odds = np.eye(size) + VARIANCES[:, None, None] * A[:, None]
    inverses = np.linalg.inv(odds)
    means = VARIANCES[:, None] * np.einsum("kvpq,kq->kvp", inverses, b)
    evidence = (np.einsum("kvp,kp->kv", means, b) - np.linalg.slogdet(odds)[1]) / 2
    close = {"rel": 1e-6, "abs": 1e-7}
    assert paths.evidence == pytest.approx(evidence, **close)
    assert paths.freedom == pytest.approx(size - np.einsum("kvpp->kv", inverses), **close)
    assert paths.means(weights) == pytest.approx(np.einsum("kv,kvp->kp", weights, means), **close)
