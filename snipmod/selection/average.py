"""Averaging estimators, by how well they predict held-out subjects."""

from itertools import pairwise
from textwrap import shorten
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import symmetric_root
from snipmod._runtime import validators
from snipmod._runtime.progress import progress
from snipmod.data.clusters import deviations
from snipmod.data.sample import Sample
from snipmod.losses.base import Loss
from snipmod.losses.gaussian import Gaussian
from snipmod.losses.likelihood import Normal
from snipmod.means.base import blended
from snipmod.model.certificate import Certificate
from snipmod.model.estimate import Estimate, Parameter, prefixed
from snipmod.model.surfaces import combine
from snipmod.procedure import Procedure
from snipmod.selection.trials import Trials
from snipmod.uncertainty.density import Hypothesis
from snipmod.uncertainty.priors.hierarchical import Hierarchical


@attrs.frozen
class Average(Procedure):
    """A weighted average of its members' fits.

    A member's weight is its held-out likelihood, normalised, and averaged over how the totals
    would vary from one sample of subjects to the next. A member that is ahead by less than that
    shares its weight, which is steadier than picking the best. With more than 11,000 subjects, the
    weights come from about 10,000 of them, and the members that count are then fitted to all.
    With clusters, folds keep them whole, and the totals' variance is taken over them.

    Parameters
    ----------
    members : sequence of estimators
        Estimators, searches, rivals or other averages.
    folds : int
    loss : Loss
        What is computed on the held-out subjects, read as minus twice a log likelihood.
    labels : sequence of str, optional
        Short names for the summary.
    prior : Hierarchical, optional
        The model that `fit.posterior()` samples, which plays no part in the fit. Without one, the
        posterior is the mixture of the members' posteriors, by their weights.

    Examples
    --------
    >>> import snipmod as sm
    >>> members = [sm.Estimator(sm.Legendre(size), loss=sm.Gaussian()) for size in (1, 3)]
    >>> np.round(Average(members).fit(sm.datasets.load_wages()).estimate.weights, 1)
    array([0., 1.])
    """

    members: tuple[Procedure, ...] = attrs.field(
        converter=validators.as_tuple, validator=validators.each(validators.instance(Procedure))
    )
    folds: int = attrs.field(default=5, validator=validators.whole(2))
    loss: Loss = attrs.field(factory=Gaussian, validator=validators.instance(Loss))
    labels: tuple[str, ...] = attrs.field(default=(), converter=validators.as_tuple)
    prior: Hierarchical | None = attrs.field(
        default=None,
        validator=attrs.validators.optional(validators.instance(Hierarchical)),
        repr=False,
        metadata={"added": True, "inert": True},
    )

    def __attrs_post_init__(self) -> None:
        if self.labels and len(self.labels) != len(self.members):
            raise ValueError(
                f"There are {len(self.labels)} labels for {len(self.members)} members."
            )

    @property
    def _is_robust(self) -> bool:
        return all(member._is_robust for member in self.members)

    def held_out_costs(self, sample: Sample) -> Array:
        """The loss of each member on each subject when held out, of shape (members, subjects)."""
        trials = Trials(self.members, sample, self.folds, thin=True)
        members = progress(self.members, len(self.members), "Members")
        return np.array([np.concatenate(trials.costs(each, self.loss.costs)) for each in members])

    def hypotheses(self, sample: Sample, estimate: Estimate) -> list[Hypothesis]:
        """The `prior` if there is one, and otherwise those of the members, by their weights."""
        if self.prior is not None:
            errors = estimate.mean.errors(sample)
            likelihood = self.loss.likelihood(errors, estimate.surface, estimate.noise)
            return [Hypothesis(self.prior, likelihood or Normal(), estimate.spread)]
        return [
            hypothesis._replace(weight=weight * hypothesis.weight)
            for member, weight in zip(self.members, estimate.weights, strict=True)
            if weight > 0
            for hypothesis in member.hypotheses(sample, member.estimate(sample))
        ]

    def estimate(self, sample: Sample) -> Estimate:
        """Weigh the members, and average those that count."""
        costs = self.held_out_costs(sample)
        for member, row in zip(self.members, costs, strict=True):
            if not np.isfinite(row).all():
                raise ValueError(
                    f"{member!r} cannot be weighed: its {self.loss!r} is not finite for some "
                    "held-out subjects."
                )
        trials = Trials(self.members, sample, self.folds, thin=True)
        weights = _weights(costs, trials.clusters)
        if thinned := costs.shape[1] < len(sample):
            # Each member now costs passes over all subjects, which a slight one is not worth.
            weights = np.maximum(weights - weights.max() / 10, 0)
            weights /= weights.sum()
        kept = [k for k in np.argsort(-weights, kind="stable") if weights[k] > 0]
        fits, w = [self.members[k].estimate(sample) for k in kept], weights[kept]

        mean = fits[0].mean
        if any(fit.mean is not mean for fit in fits):
            mean = blended([fit.mean for fit in fits], tuple(w))
        certificates = [fit.certificate for fit in fits if fit.certificate is not None]
        labels = self.labels or [
            shorten(f"member {k}: {member!r}", 160, placeholder=" ...")
            for k, member in enumerate(self.members)
        ]
        folds = trials.count
        lines = [f"an average of {len(labels)}, weighted by {folds}-fold held-out likelihood"]
        if thinned:
            lines[0] += f" of {costs.shape[1]:,} subjects"
        lines += [f"{weights[k]:4.0%} {labels[k]}" for k in kept if weights[k] >= 0.005]
        return Estimate(
            mean,
            combine([fit.surface for fit in fits], w),
            noise=float(w @ [fit.noise for fit in fits]),
            spread=float(w @ [fit.spread for fit in fits]),
            notes={"covariance": "\n".join(lines)} | _shared([fit.notes for fit in fits]),
            certificate=min(certificates, key=_quality, default=None),
            slack={name: room for fit in fits[::-1] for name, room in fit.slack.items()},
            weights=tuple(weights.tolist()),
            parameters=_parameters(weights, dict(zip(kept, fits, strict=True))),
            history=fits[0].history,
        )


def _parameters(weights: Array, fits: dict[Any, Estimate]) -> dict[str, Parameter]:
    """The weights, and the parameters of the members' anchors: once, if they have one anchor."""
    named = {f"members.{k}.weight": Parameter.within(w, 0, 1) for k, w in enumerate(weights)}
    anchors = {
        k: found
        for k, fit in sorted(fits.items())
        if (found := {n: p for n, p in fit.parameters.items() if "anchor" in n.split(".")})
    }
    one = all(a == b for a, b in pairwise(anchors.values()))
    for k, found in anchors.items():
        named |= found if one else prefixed(f"members.{k}", found)
    return named


def _shared(notes: list[dict[str, str]]) -> dict[str, str]:
    """The notes on which all members agree. They concern the data, and so the average too."""
    common = {key: text for key, text in notes[0].items() if all(n.get(key) == text for n in notes)}
    return {key: text for key, text in common.items() if key not in ("covariance", "search")}


def _quality(certificate: Certificate) -> tuple[bool, bool, float]:
    return certificate.converged, certificate.is_global, -certificate.stationarity


def _weights(costs: Array, clusters: Array | None = None) -> Array:
    """The expected softmax of the total log likelihoods, under their normal sampling error."""
    gains = (costs.mean(axis=0) - costs) / 2
    totals = gains.sum(axis=1)
    centered = gains - totals[:, None] / gains.shape[1]
    centered = centered if clusters is None else deviations(gains, clusters)
    # The symmetric root and fixed draws make the weights a continuous function of the data.
    root = symmetric_root(centered @ centered.T)
    noise = np.random.default_rng(0).standard_normal((1000, len(totals))) @ root
    draws = totals + np.concatenate([noise, -noise])
    odds = np.exp(draws - draws.max(axis=1, keepdims=True))
    # A member with next to no weight gets none, and so need not be fitted again.
    weights = np.maximum((odds / odds.sum(axis=1, keepdims=True)).mean(axis=0) - 1e-4, 0)
    return weights / weights.sum()
