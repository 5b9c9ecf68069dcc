"""The result of every estimator: the one object through which all that follows a fit is reached."""

import io
import os
import pickle
from collections.abc import Callable, Mapping
from functools import partial
from typing import IO, Any, Self

import attrs

from snipmod._numerics.arrays import Array
from snipmod.data.sample import Sample
from snipmod.data.snippets import Snippets
from snipmod.data.sources import is_partitioned
from snipmod.model.given import given_estimate
from snipmod.report import Report
from snipmod.results.centiles import LEVELS, Centiles, z_score_frame, z_scores
from snipmod.results.components import Components
from snipmod.results.contrast import Contrast
from snipmod.results.effects import EffectTest, effect_frame
from snipmod.results.lazy_prediction import LazyPrediction
from snipmod.results.peaks import Peak
from snipmod.results.prediction import Prediction
from snipmod.results.summary import Summary, summarize
from snipmod.results.support import Support
from snipmod.results.tidy import lazy_backend
from snipmod.uncertainty import bootstrap, posterior
from snipmod.uncertainty.bootstrap import Refits
from snipmod.uncertainty.bounds import RecordWithEvidence
from snipmod.uncertainty.draws import Draws
from snipmod.uncertainty.mean_band import mean_band, peak_velocity


@attrs.frozen(eq=False, repr=False)
class Fit(RecordWithEvidence):
    """A fitted mean, covariance and noise variance. Every estimator's `fit` returns one.

    Times are given as in the data: numbers, dates or durations, within the domain.

    Attributes
    ----------
    estimate : Estimate
        The same in standardised units, with the search's `landscape` or the average's `weights`.
    units : Units
    support : Support
        Where the data lay.
    names : Names
        The user's column names.
    backend : str or None
        The data frame library that the data came from.
    procedure, sample
        What was fitted, and to what. A loaded fit has neither.

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
    >>> fit.mean([25, 45]).round(1)
    array([2.4, 2.7])
    >>> fit.covariance([25, 45], [30, 40, 50]).shape
    (2, 3)
    """

    @classmethod
    def from_functions(
        cls,
        data: Snippets,
        mean: Callable[[Any], Any],
        covariance: Callable[[Any, Any], Any],
        noise_variance: float,
    ) -> Self:
        """Make a fit of your own estimates, all in the units of the data.

        Parameters
        ----------
        data : Snippets
            What they were estimated from.
        mean : callable
            Takes a vector of times to as many values.
        covariance : callable
            Takes vectors `s` and `t` to the matrix of shape (len(s), len(t)), free of noise. It
            must be symmetric and positive semidefinite, to within 1%.
        noise_variance : float

        Examples
        --------
        >>> import numpy as np, snipmod as sm
        >>> data = sm.datasets.load_wages()
        >>> fit = Fit.from_functions(
        ...     data, lambda t: 0 * t + 2.6, lambda s, t: np.minimum.outer(s, t) / 200, 0.03
        ... )
        >>> fit.fpca(n_components=2).scores(data).shape
        (532, 2)
        """
        sample = Sample.of(data)
        estimate = given_estimate(sample, mean, covariance, noise_variance)
        support = Support.of(sample, estimate.mean.residuals(sample)[0])
        return cls(estimate, sample.units, support, data.names, data.backend, None, sample.fresh())

    def summary(self) -> Summary:
        """What was chosen and why, convergence, active bounds, and how much is extrapolated."""
        return summarize(self)

    def fpca(self, n_components: int | None = None, explained: float | None = None) -> Components:
        """The first `n_components` principal components, or enough to explain a share (0.95).

        Parameters
        ----------
        n_components : int, optional
        explained : float, optional
            A share of the whole variance, in (0, 1]. Give at most one of the two.
        """
        return Components.of(self, n_components, explained)

    def predict(
        self, data: Snippets, t: Any, derivative: int = 0, span: Any = None
    ) -> Prediction | Any:
        """The curves at `t` of any subjects, seen in training or not.

        Parameters
        ----------
        data : Snippets
            Their times must lie within the fit's domain.
        t : array_like of shape (T,)
        derivative : {0, 1, 2}
            1 gives each subject's velocity and 2 the acceleration, per unit of time or per day.
        span : float or duration, optional
            Averages the derivative of each subject's departure from the mean over this much time.
            Curves that are too rough to have one get a tenth of the domain, and the result says so.

        Returns
        -------
        Prediction
            Its `mean` and `std` have shape (len(data), T). Partitioned data give a
            `LazyPrediction`, in which they are Dask frames.
        """
        kind = LazyPrediction if is_partitioned(data) else Prediction
        return kind.of(self, data, t, derivative, span)

    def mean_band(
        self,
        t: Any,
        level: float = 0.9,
        given: Mapping[str, Any] | None = None,
        derivative: int = 0,
        simultaneous: bool = False,
    ) -> tuple[Array, Array]:
        """Limits of shape (len(t),) for `mean(t, given, derivative)`, without a sampler.

        They lie around `GLSMean`, and are widened where needed to hold another estimator's mean.
        Like those of a `contrast`, they come from the spread of the subjects or of their clusters,
        and allow for the smoothing. A `simultaneous` band holds all the times at once.

        Covariates that are not `given` are fixed at the fitted subjects' own values. For the mean
        of the population that they were drawn from, fit the data without them.
        """
        return mean_band(self, t, level, given, derivative, simultaneous)

    def peak_velocity(
        self, within: Any = None, level: float = 0.9, given: Mapping[str, Any] | None = None
    ) -> Peak:
        """When the mean rises fastest, with an interval from the same errors as `mean_band`.

        Parameters
        ----------
        within : pair of times, optional
            Where to look; by default the whole domain.
        level : float
        given : dict, optional
            Values of covariates, as for `mean`.
        """
        return peak_velocity(self, within, level, given)

    def z_scores(self, data: Snippets, marginal: bool = False) -> Array | Any:
        """How unusual each measurement is, given the subject's earlier ones, like `data.values`.

        Under the model they are standard normal. Replicates at one time are each judged by the
        visits before that time. The covariance is the one that `predict` uses. Partitioned data
        give a lazy Dask series, indexed by subject, with each one's visits in order of time.

        Parameters
        ----------
        data : Snippets
            Any subjects, seen in training or not.
        marginal : bool
            Whether to ignore the earlier visits, as a growth chart does.
        """
        if is_partitioned(data):
            return self._lazily(data, partial(z_scores, self._bare(), marginal=marginal), "z")
        return z_scores(self, data, marginal)

    def z_score_frame(
        self, data: Snippets, marginal: bool = False, backend: str | None = None
    ) -> Any:
        """A table with a row for each visit: the `expected` value, its `sd`, `z` and `centile`."""
        if is_partitioned(data):
            table = partial(z_score_frame, self._bare(), marginal=marginal)
            return self._lazily(data, partial(table, backend=lazy_backend(backend)))
        return z_score_frame(self, data, marginal, backend)

    def centiles(
        self,
        t: Any = None,
        levels: Any = LEVELS,
        data: Snippets | None = None,
        given: Mapping[str, Any] | None = None,
    ) -> Centiles:
        """The values that given shares of measurements lie below, noise included.

        Parameters
        ----------
        t : array_like, optional
            By default 101 times over the domain.
        levels : sequence of float
            The shares, between 0 and 1.
        data : Snippets, optional
            Gives each subject centiles of their own: at each time, given their visits before it.
        given : dict, optional
            Without `data`, a value for each of the fit's covariates.
        """
        return Centiles.of(self, t, levels, data, given)

    def contrast(
        self,
        t: Any,
        first: Mapping[str, Any],
        second: Mapping[str, Any] | None = None,
        derivative: int = 0,
    ) -> Contrast:
        """The mean given some values of the covariates less that given others, with bands.

        Parameters
        ----------
        t : array_like of shape (T,), or None for 101 times over the domain
        first, second : dict
            Such as {"sex": "female"} and {"sex": "male"}. A covariate that one leaves out is at its
            average, so without `second` the contrast is with the mean of all subjects.
        derivative : {0, 1, 2}
            1 compares the velocities and 2 the accelerations, per unit of time or per day.
        """
        return Contrast.of(self, t, first, second, derivative)

    def test(self, name: str, part: str = "any") -> EffectTest:
        """Test the effect of a covariate, given the others.

        It is Wald's test of the effect's first polynomial trends, unsmoothed. On a few complete
        waves and two equal groups it is close to Hotelling's. It respects clusters.

        Parameters
        ----------
        name : str
        part : {"any", "shape"}
            Whether there is any effect at any time, or whether the effect changes over time.
        """
        return EffectTest._of(self, name, part)

    def effect_frame(
        self,
        t: Any = None,
        level: float = 0.9,
        reference: Mapping[str, Any] | None = None,
        backend: str | None = None,
    ) -> Any:
        """A table of all effects: of each level against a reference, and per unit of each amount.

        Each row has the `estimate`, its `std`, its `lower` and `upper` limits and their `df`. It
        ends with the two p-values of its covariate's `test`, `p_any` and `p_shape`.

        Parameters
        ----------
        t : array_like, optional
            Gives a row for each of these times. By default, effects are averaged over the domain.
        level : float
        reference : dict, optional
            Such as {"arm": "placebo"}. By default a factor's first level, in alphabetical order.
        backend : str, optional
            As for `mean_frame`.
        """
        return effect_frame(self, t, level, reference, backend)

    def check(self, data: Snippets) -> Report:
        """Look for a wrong mean, outliers, heavy tails, wrong intervals and cohort effects.

        Parameters
        ----------
        data : Snippets
            Those that were fitted, or new subjects.

        Returns
        -------
        Report
            Print it or `plot` it. Its `failed` holds the names of the checks that failed.
        """
        return Report.of(self, data)

    def posterior(
        self, draws: int = 1000, chains: int = 4, seed: Any = 0, workers: Any = 1
    ) -> Draws:
        """Draw the mean, the covariance and the noise variance, given the data.

        After `snipmod.fit` the model is `Hierarchical`. For an `Estimator`, the loss is the
        likelihood, the penalty the log prior, and the family its support.

        Parameters
        ----------
        draws : int
            How many in all. They are stored chain after chain.
        chains : int
        seed : int, Generator or None
            The result depends on this, and not on `workers`.
        workers : int or distributed.Client
            As for studies: a number of processes, -1 for all cores, or a Dask client.

        Warns
        -----
        ConvergenceWarning
            If over 1% of the draws diverged, an R-hat is above 1.1, or an effective size is below
            100, among the noise and the mean and covariance at five times.

        Examples
        --------
        >>> import snipmod as sm
        >>> data = sm.study.paper_scenario("gamma2", n=40).sample(seed=0)
        >>> model = sm.Estimator(sm.Legendre(2), sm.Prior(sm.Ridge(1.0)), loss=sm.Gaussian())
        >>> model.fit(data).posterior(draws=300).covariance([0.1, 0.9]).shape
        (300, 2, 2)
        """
        return posterior.sample(self, True, draws, chains, seed, workers)

    def prior(self, draws: int = 1000, chains: int = 4, seed: Any = 0, workers: Any = 1) -> Draws:
        """Draw from the same model as `posterior` does, with the same arguments, before the data.

        The data still set the units, any anchor, and how smooth the mean is.
        """
        return posterior.sample(self, False, draws, chains, seed, workers)

    def bootstrap(
        self,
        replicates: int = 200,
        seed: Any = 0,
        workers: Any = 1,
        times: Any = None,
        n_components: int | None = None,
    ) -> Refits:
        """Resample the subjects, or whole clusters, and repeat the procedure with its tuning.

        The result is `Draws`, with one refit in each, and has the limits of `Bootstrap` too. Its
        simultaneous bands and its limits for eigenvalues cover less than their level. Where the fit
        has a likelihood, prefer `posterior`.

        Parameters
        ----------
        replicates : int
        seed : int, Generator or None
            The result depends on this, and not on `workers`.
        workers : int or distributed.Client
            As for studies: a number of processes, -1 for all cores, or a Dask client.
        times : array_like, optional
            Where the bands are computed. By default `fit.grid()`.
        n_components : int, optional
            By default as many as `fit.fpca()` keeps.

        Warns
        -----
        SnipmodWarning
            If there are fewer than 30 subjects or clusters, or if some refits failed.

        Examples
        --------
        >>> import snipmod as sm
        >>> fit = sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages())
        >>> lower, upper = fit.bootstrap(replicates=20, times=[25, 45]).mean_band()
        >>> bool(upper[0] < lower[1])
        True
        """
        return bootstrap.bootstrap(
            self, replicates, seed=seed, workers=workers, times=times, n_components=n_components
        )

    def plot(self, data: Snippets | None = None) -> Any:
        """Draw the overview: data with mean, design, covariance and components."""
        from snipmod.plot.panels import overview

        return overview(self, data)

    def save(self, file: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write the fit to exactly this path, atomically, or to an open binary file.

        `snipmod.load` opens it in this and every later release, without the code of its parts.
        """
        from snipmod.storage import saving

        saving.save(self, file)

    def _save_with(self, draws: Draws, file: str | os.PathLike[str] | IO[bytes]) -> None:
        """The work of `Draws.save`. Files are built on draws, which reach them through here."""
        from snipmod.storage import saving_draws

        saving_draws.save(self, draws, file)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as it is or, if it holds a lambda or a local class, as `save` would write it."""
        try:
            pickle.dumps((self.estimate, self.procedure))
        except Exception:  # pickling runs the user's code, which may raise anything
            self.save(file := io.BytesIO())
            return _from_bytes, (file.getvalue(),)
        return type(self), attrs.astuple(self, recurse=False)

    # A fit never changes, and a copy by way of `__reduce__` could lose its procedure.
    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def load(file: str | os.PathLike[str] | IO[bytes]) -> Fit | Any:
    """Open what `Fit.save` or `Draws.save` wrote, in this release or any earlier one.

    The file holds numbers and text alone: loading imports and runs nothing that it names, and
    needs none of the code of the fit's parts. The result does all that the original did, except
    what needs the data: a fit's `bootstrap`, `posterior` and `prior`, and the `log_likelihood` of
    draws.

    Parameters
    ----------
    file : path or binary file

    Returns
    -------
    Fit or Draws

    Raises
    ------
    ValueError
        If the file is damaged, too large, from a newer release, or not from snipmod.

    Examples
    --------
    >>> import io, snipmod as sm
    >>> file = io.BytesIO()
    >>> sm.Estimator(sm.Legendre(3)).fit(sm.datasets.load_wages()).save(file)
    >>> _ = file.seek(0)
    >>> load(file).mean([25, 45]).round(1)
    array([2.4, 2.7])
    """
    from snipmod.storage import archive, loading, loading_draws, saving

    header, arrays = archive.read(file, saving.VERSION)
    with loading.suspicion(file):
        fit = Fit(*attrs.astuple(loading.read(header, arrays), recurse=False))
        if header["format"] == archive.DRAWS:
            return loading_draws.read(fit, header["draws"], arrays)
        return fit


def _from_bytes(content: bytes) -> Fit:
    return load(io.BytesIO(content))
