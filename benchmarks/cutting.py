"""Complete curves, cut into snippets so that the answer off the band is known."""

import numpy as np

import snipmod as sm


def read(path):
    """The times (T,) in a CSV file's first row, and the curves (n, T) in the others."""
    first, *rest = np.loadtxt(path, delimiter=",")
    return first, np.array(rest)


def cut(times, curves, seed):
    """Keep up to five values of each curve, from a run of a quarter of the times, or of three.

    Returns the snippets, and which values they lack.
    """
    rng, (n, count) = np.random.default_rng(seed), curves.shape
    run = max(3, round(count / 4))
    starts = rng.integers(count - run + 1, size=(n, 1))
    kept = starts + rng.permuted(np.tile(np.arange(run), (n, 1)), axis=1)[:, :5]
    unseen = np.ones(curves.shape, bool)
    np.put_along_axis(unseen, kept, False, axis=1)
    wide = np.where(unseen, np.nan, curves)
    return sm.Snippets.from_wide(wide, times, domain=(times[0], times[-1])), unseen
