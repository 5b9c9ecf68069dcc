"""The covariance as a linear function of a parameter vector."""

from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import pack, pack_outer, packed_length, unpack
from snipmod.model.curves import values_at
from snipmod.model.gaussian import Design
from snipmod.model.surfaces import LowRank, Surface, combine

#: The least noise variance, as a share of the residuals' variance. A likelihood lowers it for
#: nearly parallel curves.
NOISE_FLOOR = 1e-6


@attrs.frozen(eq=False)
class Model:
    """gamma(s, t) = phi(s)' C phi(t) + sum_k a_k kernel_k(s, t), observed with noise.

    The parameter vector holds pack(C), then the amplitudes a, then the noise variance if the loss
    estimates it. C is positive semidefinite and the others are not negative.

    Attributes
    ----------
    basis : OrthonormalBasis
    kernels : tuple of Surface
    noisy : bool
        Whether the noise variance is a parameter.
    noise_floor : float
        Its lower bound.
    """

    basis: Any
    kernels: tuple[Surface, ...] = ()
    noisy: bool = False
    noise_floor: float = NOISE_FLOOR

    @property
    def packed(self) -> int:
        """How many parameters belong to C."""
        return packed_length(self.basis.size)

    @property
    def floors(self) -> Array:
        """The lower bounds of the parameters that follow C."""
        return np.array([0.0] * len(self.kernels) + [self.noise_floor] * self.noisy)

    def start(self, C: Array | None = None) -> Array:
        """A point inside the feasible set, of the scale of standardised residuals."""
        if C is None:
            C = 0.75 * np.eye(self.basis.size) / self.basis.size
        return np.concatenate([pack(C), [0.0] * len(self.kernels) + [0.25] * self.noisy])

    def split(self, x: Array) -> tuple[Array, Array, Any]:
        """C, the amplitudes and the noise variance, which is zero if it is not a parameter."""
        end = self.packed + len(self.kernels)
        return unpack(x[: self.packed]), x[self.packed : end], x[end] if self.noisy else 0.0

    def surface(self, x: Array) -> Surface:
        """The covariance at these parameters."""
        C, amplitudes, _ = self.split(x)
        smooth = LowRank(self.basis, C)
        return combine([smooth, *self.kernels], [1.0, *amplitudes]) if self.kernels else smooth

    def design(self, times: Array) -> Design:
        """The basis and the kernels at each row of times (n, m)."""
        kernels = np.empty((len(self.kernels), *times.shape, times.shape[1]))
        for k, kernel in enumerate(self.kernels):
            kernels[k] = kernel.matrix(times)
        return Design(values_at(self.basis, times), kernels)

    def features(self, s: Array, t: Array) -> Array:
        """The derivative of gamma(s, t) in each parameter but the noise, (parameters, len(s))."""
        smooth = pack_outer(values_at(self.basis, s), values_at(self.basis, t)).T
        return np.vstack([smooth, *(kernel.at(s, t) for kernel in self.kernels)])
