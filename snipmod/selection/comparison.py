"""Comparing procedures by how well they predict subjects that they have not seen."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime.parallel import run_tasks
from snipmod._runtime.progress import progress
from snipmod._runtime.validators import check_count
from snipmod.data.design import check_design
from snipmod.data.folds import numbers
from snipmod.data.sample import Sample
from snipmod.data.snippets import Snippets
from snipmod.exceptions import ConvergenceWarning, SnipmodWarning, warn
from snipmod.fitted import Fit
from snipmod.model.given import calling
from snipmod.plot.ranking import comparison
from snipmod.procedure import Procedure
from snipmod.results.ranking import Ranking

# Fewer would leave one subject to fit to, or no spread to take a standard error from.
_LEAST_SUBJECTS = 4


@attrs.frozen(eq=False, repr=False)
class Comparison(Ranking):
    """Procedures, ranked by the log density of held-out subjects. Get one from `snipmod.compare`.

    Attributes
    ----------
    pointwise : dict
        By name, each subject's held-out log density, of shape (len(data),) and in the data's
        order. NaN in a fold that failed.
    subjects : ndarray of shape (len(data),)
        Their labels.
    folds : ndarray of shape (len(data),)
        The fold in which each was held out, counting from 0.
    failures : dict
        By name, where and why a procedure failed.
    clusters : ndarray of shape (len(data),), or None
        The labels of the data's clusters, over which the standard errors are then taken.
    """

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each gap to the best, with its uncertainty."""
        return comparison(self, ax=ax)


def compare(
    procedures: Mapping[Any, Procedure] | Sequence[Procedure],
    data: Snippets,
    folds: int = 5,
    workers: Any = 1,
) -> Comparison:
    """Rank procedures by cross-validation over subjects.

    Each is fitted without each fold in turn, its mean and tuning included. Its score, the `elpd`,
    is the sum of `Fit.log_likelihood` over the held-out subjects: a Gaussian log density in the
    units of the data, under the mean, covariance and noise variance that the fit reports.

    Parameters
    ----------
    procedures : dict or list
        Presets, estimators, searches, averages, rivals or your own, not yet fitted. Those in a list
        are named by their class and, if need be, their position.
    data : Snippets
    folds : int
        All procedures get the same folds. These depend on the observations alone, and not on their
        order or labels, so there is no seed. Copies of a subject share a fold, and so does each
        cluster: with fewer clusters than `folds`, each is one fold.
    workers : int or distributed.Client
        As for studies: a number of processes, -1 for all cores, or a Dask client.

    Warns
    -----
    SnipmodWarning
        If a procedure fails in any fold, or gives a covariance that is not positive definite with
        the noise. It is then not ranked.
    ConvergenceWarning
        If a fit did not converge. It is scored as it stands.

    Examples
    --------
    >>> import snipmod as sm
    >>> level, cubic = (sm.Estimator(sm.Legendre(p), loss=sm.Gaussian()) for p in (1, 4))
    >>> table = compare({"level": level, "cubic": cubic}, sm.datasets.load_wages())
    >>> table.ranking, table.standard_error["cubic"]
    (('cubic', 'level'), 0.0)
    """
    named = _named(procedures)
    fold_of = _assign(data, folds)
    count = int(fold_of.max()) + 1
    tasks = [(procedure, fold) for procedure in named.values() for fold in range(count)]
    score = partial(_score, data, fold_of)
    running = run_tasks(score, tasks, workers, if_lost=lambda _: _Fold(error="The worker died."))
    with contextlib.closing(running):
        done = dict(progress(running, len(tasks), "Comparison"))

    pointwise, failures, remarks = {}, {}, []
    for k, name in enumerate(named):
        results = [done[k * count + fold] for fold in range(count)]
        pointwise[name] = np.empty(len(data))
        for fold, result in enumerate(results):
            pointwise[name][fold_of == fold] = result.densities
        if errors := [result.error for result in results if result.error]:
            where = f"{len(errors)} of {count} folds"
            failures[name] = f"{name!r} failed in {where}, and is not ranked. {errors[0]}"
        else:
            remarks += _remarks(name, results)
    if len(failures) == len(named):
        raise RuntimeError("\n".join(["No procedure could be scored.", *failures.values()]))
    for failure in failures.values():
        warn(failure, SnipmodWarning)
    about = failures, tuple(remarks), data.backend
    return Comparison(pointwise, data.subjects, fold_of, *about, clusters=data.clusters)


class _Fold(NamedTuple):
    """How one procedure fared in one fold."""

    densities: Array | float = np.nan
    converged: bool = True
    calibrated: bool = False
    error: str = ""


def _score(data: Snippets, fold_of: Array, task: tuple[Procedure, int]) -> _Fold:
    """Fit as a user would who had only the other subjects: not even the units see this fold."""
    procedure, fold = task
    try:
        with calling(procedure), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # told once, with the name
            fit = procedure.fit(data.take(fold_of != fold))
        # A rare level may lie wholly within the fold.
        units = attrs.evolve(fit.units, coding=fit.units.coding.forgiving())
        densities = attrs.evolve(fit, units=units).log_likelihood(data.take(fold_of == fold))
    except Exception as error:  # a user's procedure may raise anything
        return _Fold(error=f"{type(error).__name__}: {error}")
    if not np.isfinite(densities).all():
        return _Fold(error="The log density of a held-out subject is not finite.")
    return _Fold(densities, fit.converged, fit.estimate.predictive is not None)


def _remarks(name: Any, results: list[_Fold]) -> list[str]:
    """What a reader of this procedure's score should know."""
    remarks = []
    if stopped := sum(not result.converged for result in results):
        where = f"{stopped} of {len(results)} folds"
        remarks.append(f"{name!r} did not converge in {where}, and is scored as it stood.")
        warn(remarks[0], ConvergenceWarning)
    if any(result.calibrated for result in results):
        remarks.append(f"{name!r} is scored by its covariance, not by its calibrated predictions.")
    return remarks


def _assign(data: Snippets, folds: int) -> Array:
    """The fold of each subject, numbered without gaps."""
    check_count("folds", folds, least=2)
    sample = Sample.of(data)
    if len(data) < _LEAST_SUBJECTS:
        raise ValueError(
            f"A comparison holds out whole subjects, and needs at least {_LEAST_SUBJECTS}. "
            f"These data have {len(data)}."
        )
    check_design(sample)
    if folds > len(data):
        raise ValueError(f"folds must be at most the {len(data)} subjects, not {folds}.")
    cuts = sample.cluster_cuts(folds) if sample.clustered else sample.cuts(folds)
    fold_of = np.empty(len(data), int)
    for block in sample.blocks:
        fold_of[block.positions] = numbers(block.fold_keys, cuts)
    return np.unique(fold_of, return_inverse=True)[1]


def _named(procedures: Any) -> dict[Any, Procedure]:
    if isinstance(procedures, list | tuple):
        kinds = [type(procedure).__name__ for procedure in procedures]
        names = [x if kinds.count(x) == 1 else f"{x} {k}" for k, x in enumerate(kinds)]
        places = [f"procedures[{k}]" for k in range(len(procedures))]
        procedures = dict(zip(names, procedures, strict=True))
    elif isinstance(procedures, Mapping):
        places = [f"procedures[{name!r}]" for name in procedures]
    else:
        raise TypeError(
            "procedures must be a dict of names and procedures, or a list of procedures, not "
            f"{type(procedures).__name__}. The call is compare(procedures, data)."
        )
    if not procedures:
        raise ValueError("procedures is empty. Give at least one.")
    for place, procedure in zip(places, procedures.values(), strict=True):
        _check_procedure(place, procedure)
    return dict(procedures)


def _check_procedure(place: str, procedure: Any) -> None:
    if isinstance(procedure, Fit):
        raise TypeError(
            f"{place} is a Fit, which has seen the subjects that are to be held out. Give what "
            "made it, such as fit.procedure or snipmod.presets.default()."
        )
    if not isinstance(procedure, Procedure):
        hint = " If it makes one, call it. That of snipmod.fit is snipmod.presets.default()."
        raise TypeError(
            f"{place} must be a Procedure, such as an Estimator, a preset or a rival, not "
            f"{procedure!r}.{hint if callable(procedure) else ''}"
        )
