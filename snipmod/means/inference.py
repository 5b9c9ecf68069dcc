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
from snipmod.data.sample import Sample
from snipmod.means.effect_prior import trends
from snipmod.means.linear import Design, Equations
from snipmod.means.sandwich import PROBED, Sandwich, probe_of, sandwich
from snipmod.means.weighted import Weighted
from snipmod.model.effects import FTest, Inference
from snipmod.model.estimate import MeanEstimate

# A test looks at so many polynomial trends, or at more if the estimate has more degrees of freedom.
_TRENDS = 5
# It looks at fewer unless the sandwich has so many degrees of freedom for each contrast.
_STEADY = 3
# A contrast with less information than this, about a curve as large as the values, is not seen.
_UNSEEN = 0.05
# The prior sd of what a test leaves free, which is far too wide to lend it that much information.
_FREE = 100.0


class Term(NamedTuple):
    """One effect, or the mean: the places of its coefficients, and the root of their prior."""

    covariate: Factor | Amount | None
    columns: slice
    root: Array


class _Score(NamedTuple):
    """Statistics `rows` @ score, with mean zero if an effect is absent, and unit variance under S.

    Of that variance, `by_smoothing` comes from the smoothing of the other terms. The `question` is
    the covariate and the part that they test.
    """

    question: tuple[str, str]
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

    levels: dict[tuple[str, str], Array] = {}
    scores: list[_Score] = []
    for term in terms:
        if (covariate := term.covariate) is None:
            continue
        for level, contrasts in _level_contrasts(covariate, term, spline, len(prior)):
            levels[covariate.name, level] = probe_of(contrasts, posterior)
        most = max(_TRENDS, int(smoother[term.columns].sum() / covariate.width))
        scores += _scores(equations, terms, term, covariate.name, trends(spline, most))

    probes = [*levels.values(), *(score.rows for score in scores)]
    spread = sandwich(subjects, design, mean, posterior, probes)
    tests: dict[tuple[str, str], FTest] = {}
    for score, wishart in zip(scores, spread.wishart[len(levels) :], strict=True):
        if wishart >= _STEADY * len(score.rows) or score.question not in tests:
            tests[score.question] = _wald(score, equations.linear, spread, wishart, subjects.sample)
    root = spread.error_root(equations, posterior)[design.own :]
    root = symmetric_root(root @ root.T)
    inference = Inference(
        root=root.reshape(*mean.effects.coefficients.shape, root.shape[1]),
        freedom=dict(zip(levels, spread.freedom.tolist(), strict=False)),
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


def _scores(
    equations: Equations, terms: list[Term], term: Term, name: str, shapes: Array
) -> Iterator[_Score]:
    """For each part, the scores for ever more of these shapes of one effect, unsmoothed."""
    size, identity = len(equations.linear), np.eye(len(term.root) // len(shapes))
    level, *others = (_placed(np.kron(identity, shape[:, None]), term, size) for shape in shapes.T)
    nuisance = [_placed(other.root, other, size) for other in terms if other is not term]
    if terms[0].covariate is None:  # else the smoothness of the mean would pass for evidence
        nuisance.append(_FREE * _placed(shapes, terms[0], size))
    for part, tested, free in ("any", [level, *others], []), ("shape", others, [_FREE * level]):
        prior = np.hstack([np.empty((size, 0)), *nuisance, *free])
        root = equations.posterior(prior).root
        for count in range(1, len(tested) + 1):
            if _TRENDS < count < len(tested):
                continue
            directions = np.hstack(tested[:count])
            rows = directions.T - directions.T @ equations.gram @ root @ root.T
            information, axes = np.linalg.eigh(rows @ equations.gram @ directions)
            if (seen := information > _UNSEEN).any():
                rows = (axes[:, seen] / np.sqrt(information[seen])).T @ rows
                leaked = rows @ equations.gram @ prior
                yield _Score((name, part), rows, leaked @ leaked.T)


def _wald(score: _Score, linear: Array, spread: Sandwich, wishart: float, sample: Sample) -> FTest:
    """Hotelling's test, for a variance with `wishart` degrees of freedom."""
    statistics, k = score.rows @ linear, len(score.rows)
    if k > 1 and wishart < _STEADY * k and not sample.clustered:
        # So many levels leave the sandwich no power. Trust S, as the analysis of variance does.
        return FTest(float(statistics @ statistics / k), k, spread.residual)
    variance = score.rows @ spread.meat @ score.rows.T + score.by_smoothing
    wald = statistics @ np.linalg.lstsq(variance, statistics, rcond=1e-12)[0]
    denominator = wishart - k + 1
    statistic = wald / k * denominator / wishart
    return FTest(float(statistic), k, float(min(denominator, spread.residual)))
