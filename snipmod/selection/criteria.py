"""What a search minimises."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from attrs.validators import optional

from snipmod._runtime import validators
from snipmod.data.pilot import pilot
from snipmod.data.sample import Sample
from snipmod.data.snippets import Snippets
from snipmod.data.sources import as_sample, as_snippets
from snipmod.losses.base import Loss
from snipmod.losses.gaussian import Gaussian
from snipmod.model.given import Writable, calling, given_number
from snipmod.procedure import Procedure
from snipmod.selection.trials import Trials

Scorer = Callable[[Procedure], float]


class Criterion(Writable):
    """Scores the candidates of a search; the least wins. To write one, implement `evaluate`.

    Examples
    --------
    >>> import snipmod as sm
    >>> class BIC(sm.Criterion):
    ...     def evaluate(self, candidate, data):
    ...         count = candidate.basis.size * (candidate.basis.size + 1) / 2
    ...         deviance = -2 * candidate.fit(data).log_likelihood(data).sum()
    ...         return deviance + count * np.log(len(data))
    >>> estimator = sm.Estimator(sm.Legendre(1), loss=sm.Gaussian())
    >>> search = sm.Search(estimator, {"basis.size": [1, 3]}, by=BIC())
    >>> search.fit(sm.datasets.load_wages()).chosen.basis
    Legendre(size=3)
    """

    _public, _inner = "evaluate", "scorer"
    _needed = "evaluate(self, candidate, data) that returns a score, of which the least wins"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._refuse_unheard(Criterion)

    def evaluate(self, candidate: Any, data: Snippets) -> float:
        """The score of one candidate. Infinity rules it out.

        `candidate` is an estimator that is yet to be fitted, to `data` or to any part of them. The
        data are in the user's units, with their subjects numbered afresh.
        """
        return self.scorer(as_sample(data), [candidate])(candidate)

    def scorer(self, sample: Sample, candidates: Sequence[Procedure]) -> Scorer:
        """A function that scores any one of the candidates on this sample."""
        data = as_snippets(sample)

        def score(candidate: Procedure) -> float:
            with calling(self):
                given = self.evaluate(candidate, data)
            value = given_number(given, f"The result of {self!r}.evaluate")
            if not value > -np.inf:
                raise ValueError(
                    f"{self!r}.evaluate returned {value} for {candidate!r}. A score must be "
                    "finite, or infinity to rule a candidate out."
                )
            return value

        return score


@attrs.frozen(repr=False)
class PilotDistance(Criterion):
    """The paper's criterion: the mean squared distance to a local linear pilot, on the band.

    It costs one solve for each candidate. It cannot see off the band, and tends to favour
    candidates about as flexible as the pilot.

    Parameters
    ----------
    bandwidth : float, optional
        The standard deviation of the pilot's Gaussian kernel, as a share of the domain. By default
        it is cross-validated over subjects, below a cap that keeps the pilot from being flat
        across the band.
    weighted : bool, optional
        Whether each point of the band counts by the pairs of visits there, so that the pilot is
        trusted where it has data. Otherwise all count alike, as in the paper. By default true,
        unless a `bandwidth` is given.

    Examples
    --------
    >>> PilotDistance(bandwidth=0.1)
    PilotDistance(bandwidth=0.1)
    >>> PilotDistance(bandwidth=0.1, weighted=True)
    PilotDistance(bandwidth=0.1, weighted=True)
    """

    bandwidth: float | None = attrs.field(default=None, validator=optional(validators.positive))
    weighted: bool | None = attrs.field(
        default=None, validator=optional(validators.boolean), metadata={"added": True}
    )

    def scorer(self, sample: Sample, candidates: Sequence[Procedure]) -> Scorer:
        """The distance, in standardised units."""
        weighted = self.bandwidth is None if self.weighted is None else self.weighted

        def distance(candidate: Procedure) -> float:
            mean, surface = candidate.mean_and_surface(sample)
            residuals, spread = mean.residuals(sample)
            target = pilot(residuals, self.bandwidth)
            gaps = surface.matrix(target.nodes) - spread**2 * target.values
            return float(np.average(gaps**2, weights=target.weights() if weighted else target.band))

        return distance

    def __repr__(self) -> str:
        weighted = "" if self.weighted is None else f", weighted={self.weighted}"
        return f"PilotDistance(bandwidth={self.bandwidth!r}{weighted})"


@attrs.frozen
class CrossValidation(Criterion):
    """The loss on held-out subjects.

    Folds are made from what was observed, so neither the order of the subjects nor the units
    changes them. They keep any clusters whole. Where all candidates have one mean, it and any
    anchor are fitted once, to all subjects. With more than 11,000 subjects, any loss but least
    squares is cross-validated on about 10,000 of them, and extrapolated to the size of the whole.

    Parameters
    ----------
    folds : int
    loss : Loss, optional
        By default that of the first candidate, or `Gaussian` if it has none.

    Examples
    --------
    >>> CrossValidation(folds=10)
    CrossValidation(folds=10, loss=None)
    """

    folds: int = attrs.field(default=5, validator=validators.whole(2))
    loss: Loss | None = attrs.field(default=None, validator=optional(validators.instance(Loss)))

    def scorer(self, sample: Sample, candidates: Sequence[Procedure]) -> Scorer:
        """The held-out loss per subject."""
        loss = self.loss or getattr(candidates[0], "loss", Gaussian())
        trials = Trials(candidates, sample, self.folds, thin=not loss.summarizes)
        return lambda candidate: sum(trials.costs(candidate, loss.score)) / len(trials.subjects)
