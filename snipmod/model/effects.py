"""What covariates add to the mean: x' effects(t), for a subject whose coded covariates are x."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.model.curves import Functions, values_at

#: What a test asks: whether a covariate has any effect, or one that changes over time.
PARTS = "any", "shape"


class FTest(NamedTuple):
    """An F statistic, with the degrees of freedom of its numerator and its denominator."""

    statistic: float
    numerator: int
    denominator: float


class Inference(NamedTuple):
    """How well the effects are known.

    Attributes
    ----------
    root : ndarray of shape (q, p, k)
        A root of the covariance of the coefficients' errors.
    freedom : mapping
        The degrees of freedom of a standard error, by covariate and level ("" for an amount).
    tests : mapping
        Each `FTest`, by covariate and part. One that the design cannot make is absent.
    center : ndarray of shape (q, p), optional
        What the errors are measured from, in a file of release 0.2.0. Its estimate was shrunk.
    """

    root: Array
    freedom: Mapping[tuple[str, str], float]
    tests: Mapping[tuple[str, str], FTest]
    center: Array | None = None


@attrs.frozen(eq=False)
class Effects:
    """A curve for each of the q columns of x, in standardised units.

    Attributes
    ----------
    functions : Functions
        The p functions that they are expanded in.
    coefficients : ndarray of shape (q, p)
    prior : ndarray of shape (q, p, k), optional
        A root of their covariance before the data, for draws. A loaded fit has none.
    inference : Inference, optional
        A first guess and a single draw have none.
    pooled : tuple of str
        The factors whose levels were drawn toward their average.
    """

    functions: Functions
    coefficients: Array
    prior: Array | None = None
    inference: Inference | None = None
    pooled: tuple[str, ...] = ()

    def __call__(self, times: Array, x: Array) -> Array:
        """The effects on subjects with rows x (n, q), at their times (n, ...)."""
        B = values_at(self.functions, times)
        return np.einsum("n...p,np->n...", B, x @ self.coefficients)

    def curves(self, t: Array, x: Array) -> Array:
        """The effects at times (T,) that all share: of shape (n, T), or (T,) for one row."""
        return x @ self.coefficients @ self.functions.evaluate(t).T

    def recoded(self, matrix: Array) -> Self:
        """For another coding, whose rows times `matrix` are those of this one."""
        prior, inference = self.prior, self.inference
        if prior is not None:
            prior = np.tensordot(matrix, prior, 1)
        if inference is not None:
            inference = inference._replace(root=np.tensordot(matrix, inference.root, 1))
        coefficients = matrix @ self.coefficients
        return attrs.evolve(self, coefficients=coefficients, prior=prior, inference=inference)
