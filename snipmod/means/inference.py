"""Standard errors and tests of the effects, from the linear model and its sandwich."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import attrs
import numpy as np
from scipy.linalg import block_diag

from snipmod._numerics.arrays import Array
from snipmod._numerics.symmetric import symmetric_root
from snipmod.bases.natural_spline import NaturalSpline
from snipmod.data.coding import Amount, Factor
from snipmod.means.effect_prior import trends
from snipmod.means.linear import VAGUE, Design, Equations
from snipmod.means.sandwich import PROBED, probe_of, sandwich
from snipmod.means.weighted import Weighted
from snipmod.model.effects import PARTS, FTest, Inference
from snipmod.model.estimate import MeanEstimate

# A test looks at so many polynomial trends, or at more if the estimate has more degrees of freedom.
_TRENDS = 5
# It looks at fewer if it would otherwise have fewer subjects, or clusters, for each contrast.
_UNITS = 3
# A contrast with less information than this, about a curve as large as the values, is not seen.
_UNSEEN = 0.05


class Term(NamedTuple):
    """One effect, or the mean: the places of its coefficients, and the root of their prior."""

    covariate: Factor | Amount | None
    columns: slice
    root: Array


class _Score(NamedTuple):
    """Statistics `rows` @ score, with mean zero if an effect is absent, and unit variance under S.

    Of that variance, `by_smoothing` comes from the smoothing of the other terms.
    """

    rows: Array
    by_smoothing: Array


def with_inference(
    subjects: Weighted, design: Design, equations: Equations, terms: list[Term], mean: MeanEstimate
) -> MeanEstimate:
    """The `mean` that was fitted by this model, with the errors and the tests of its effects."""
    assert mean.effects is not None
    spline = cast(NaturalSpline, design.effects)
    prior = block_diag(np.empty((0, 0)), *(term.root for term in terms))
    posterior = equations.posterior(prior).root
    smoother = np.einsum("pk,pk->p", posterior, equations.gram @ posterior)
    units = subjects.sample.cluster_count

    levels, scores = {}, {}
    for term in terms:
        if (covariate := term.covariate) is None:
            continue
        for level, contrasts in _level_contrasts(covariate, term, spline, len(prior)):
            levels[covariate.name, level] = probe_of(contrasts, posterior)
        wanted = max(_TRENDS, int(smoother[term.columns].sum() / covariate.width))
        count = min(wanted, (units - 1) // (_UNITS * covariate.width))
        for part in PARTS:
            score = _score(equations, terms, term, trends(spline, max(count, 2)), part)
            if len(score.rows):
                scores[covariate.name, part] = score

    probes = [*levels.values(), *(score.rows for score in scores.values())]
    spread = sandwich(subjects, design, mean, posterior, probes)
    of_levels, of_tests = np.split(spread.freedom, [len(levels)])
    tests = {
        key: _wald(score, equations.linear, spread.meat, freedom)
        for (key, score), freedom in zip(scores.items(), of_tests, strict=True)
    }
    root = spread.error_root(equations, prior)[design.own :]
    root = symmetric_root(root @ root.T)
    inference = Inference(
        root=root.reshape(*mean.effects.coefficients.shape, root.shape[1]),
        freedom=dict(zip(levels, of_levels.tolist(), strict=True)),
        tests={key: test for key, test in tests.items() if test.denominator > 0},
    )
    return attrs.evolve(mean, effects=attrs.evolve(mean.effects, inference=inference))


def _level_contrasts(
    covariate: Factor | Amount, term: Term, spline: NaturalSpline, size: int
) -> Iterator[tuple[str, Array]]:
    """For each level, its departure from the average at the probed times."""
    rows = {"": np.ones(1)}
    if isinstance(covariate, Factor):
        rows = dict(zip(covariate.levels, covariate.codes, strict=True))
    B = spline.evaluate(PROBED)
    for level, row in rows.items():
        yield level, _placed(np.kron(row, B).T, term, size).T


def _placed(directions: Array, term: Term, size: int) -> Array:
    """Columns in the coefficients of one term, as columns in those of all."""
    placed = np.zeros((size, directions.shape[1]))
    placed[term.columns] = directions
    return placed


def _score(equations: Equations, terms: list[Term], term: Term, shapes: Array, part: str) -> _Score:
    """The score for these shapes of one effect, unsmoothed, with all else integrated out."""
    size, identity = len(equations.linear), np.eye(len(term.root) // len(shapes))
    by_shape = [np.kron(identity, shape[:, None]) for shape in shapes.T]
    directions = _placed(np.hstack(by_shape), term, size)
    others = [_placed(other.root, other, size) for other in terms if other is not term]
    if part == "shape":
        level, directions = np.hsplit(directions, [len(identity)])
        others.append(np.sqrt(VAGUE) * level)
    nuisance = np.hstack([np.empty((size, 0)), *others])
    root = equations.posterior(nuisance).root
    rows = directions.T - directions.T @ equations.gram @ root @ root.T
    information, axes = np.linalg.eigh(rows @ equations.gram @ directions)
    seen = information > _UNSEEN
    rows = (axes[:, seen] / np.sqrt(information[seen])).T @ rows
    leaked = rows @ equations.gram @ nuisance
    return _Score(rows, leaked @ leaked.T)


def _wald(score: _Score, linear: Array, meat: Array, freedom: float) -> FTest:
    """Wald's statistic, as Hotelling's T-squared with so many degrees of freedom."""
    statistics, k = score.rows @ linear, len(score.rows)
    variance = score.rows @ meat @ score.rows.T + score.by_smoothing
    wald = statistics @ np.linalg.lstsq(variance, statistics, rcond=1e-12)[0]
    denominator = float(freedom - k + 1)
    return FTest(float(wald * denominator / (freedom * k)), k, denominator)
