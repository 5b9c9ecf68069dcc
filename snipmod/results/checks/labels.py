"""Two people under one label, as when each arm or site numbers its subjects from one."""

import numpy as np

from snipmod.data.display import counted
from snipmod.results.checks.excerpt import Excerpt, changes
from snipmod.results.checks.findings import Finding, Terms

_BEYOND_CHANCE = 3.3
# To matter, the share between visits must be under this part of what replicates give.
_MATTERS = 0.85

_ADVICE = (
    "So a label may stand for two people, as when each group numbers its subjects from one, or for "
    "two eyes or instruments. Their difference passes for noise. Give each a label of its own, and "
    "fit again."
)


def reused_labels(excerpt: Excerpt, terms: Terms) -> Finding | None:
    """Subjects whose values at one visit differ more than those at successive visits.

    It is an analysis of variance whose F is too small. Of the sum of squares of n true replicates
    at two visits, a share of 1 / (n - 1) lies between the visits on average, whatever their law,
    and more if the curve moves. A lasting difference between two people adds only to the rest.
    """
    excerpt = excerpt.fair
    starts = np.flatnonzero(changes(excerpt.subjects) | changes(excerpt.times))
    sizes, subjects = np.diff(starts, append=len(excerpt)), excerpt.subjects[starts]
    means = np.add.reduceat(excerpt.residuals, starts) / sizes
    squares = np.add.reduceat((excerpt.residuals - means.repeat(sizes)) ** 2, starts)
    repeated = (sizes[:-1] > 1) & (sizes[1:] > 1) & (subjects[:-1] == subjects[1:])
    varied = squares[:-1] + squares[1:] + np.diff(means) ** 2 > 1e-20
    j = np.flatnonzero(repeated & varied)
    if not len(j):
        return None
    n, within = sizes[j] + sizes[j + 1], squares[j] + squares[j + 1]
    between = sizes[j] * sizes[j + 1] / n * (means[j + 1] - means[j]) ** 2
    share, expected = between / (between + within), 1 / (n - 1)
    shortfall = expected - share
    normal = np.sum(2 * expected * (1 - expected) / (n + 1))  # the variance of a beta law
    own = np.sum(np.bincount(subjects[j], shortfall - shortfall.mean()) ** 2)
    if shortfall.sum() < _BEYOND_CHANCE * np.sqrt(max(normal, own)):
        return None
    if share.sum() > _MATTERS * expected.sum():
        return None
    # The lowest and highest value of one visit, for each of the subjects that show it most.
    worst = j[np.argsort(-np.minimum(squares[j], squares[j + 1]).round(9), kind="stable")]
    worst = worst[np.sort(np.unique(subjects[worst], return_index=True)[1])]
    rows = np.column_stack([starts[worst], starts[worst] + sizes[worst] - 1]).ravel()
    what = "that values at one visit differ more than those at successive visits, among "
    what += "at least " * (len(excerpt) < excerpt.total) + counted(len(worst), "subject")
    return terms.finding("reused labels", f"{what} with several at a visit", _ADVICE, excerpt[rows])
