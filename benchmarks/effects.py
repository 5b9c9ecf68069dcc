"""Effects of a treatment in simulated trials: what is recovered, what is covered, and the tests.

    python benchmarks/effects.py effects [--samples 200]
    python benchmarks/effects.py tests [--samples 400]

Each trial has two equal arms. Its subjects are seen at five waves or twelve, or four times in a
window of a third of the domain. Curves and noise vary from sample to sample. An effect is sized so
that its root mean square is about three standard errors of two plain means.

share         the regression of the average estimate on the true effect
rmse          the root mean square error, over that of the difference of two means at each wave
pointwise     how often the 90% intervals hold the truth, over samples and times
simultaneous  how often the 90% band holds all of it
any, shape    how often each test rejects at 5%
"""

import argparse
import warnings

import numpy as np

import snipmod as sm

A, B = {"arm": "a"}, {"arm": "b"}
DESIGNS = {"5 waves": np.linspace(0, 1, 5), "12 waves": np.linspace(0, 1, 12), "snippets": None}
SHAPES = {
    "flat": np.ones_like,
    "growing": lambda t: t,
    "step": lambda t: 1 / (1 + np.exp(-(t - 0.4) / 0.04)),
    "bump": lambda t: np.exp(-(((t - 0.5) / 0.15) ** 2) / 2),
}
SCORED = np.linspace(0.05, 0.95, 19)
COVARIANCES = [
    lambda s, t: 1 + 0.5 * s * t,
    lambda s, t: np.exp(-abs(s - t) / 0.7),
    lambda s, t: np.exp(-((s - t) ** 2) / 0.5),
    lambda s, t: (0.6 + s) * (0.6 + t) * np.exp(-abs(s - t)),
]
NOISE_SDS = 0.2, 0.5, 0.8


def curves(rng, covariance, t):
    """A curve at each row of times."""
    K = covariance(t[:, :, None], t[:, None]) + 1e-9 * np.eye(t.shape[1])
    return np.einsum("nij,nj->ni", np.linalg.cholesky(K), rng.standard_normal(t.shape))


def trial(seed, n, waves, effect, clusters=0, within=False, unequal=False):
    """The data, and the plain difference at each wave.

    Clusters each have a random line, and get one arm unless the arms are assigned `within` them.
    If the arms are `unequal`, a quarter of the subjects are treated, and have twice the sd.
    """
    rng = np.random.default_rng(seed)
    if waves is None:
        t = np.sort(rng.uniform(0, 2 / 3, (n, 1)) + rng.uniform(0, 1 / 3, (n, 4)))
    else:
        t = np.tile(waves, (n, 1))
    y = curves(rng, COVARIANCES[seed % 4], t) + NOISE_SDS[seed % 3] * rng.standard_normal(t.shape)
    cluster = np.sort(
        np.append(np.arange(clusters), rng.integers(clusters or 1, size=n - clusters))
    )
    unit = cluster if clusters and not within else np.arange(n)
    treated = unit % (4 if unequal else 2) == 1
    y *= np.where(treated & unequal, 2, 1)[:, None]
    if clusters:
        level, slope = 0.5 * rng.standard_normal((2, clusters, 1))[:, cluster]
        y += level + slope * t
    y += np.sin(3 * t) + treated[:, None] * effect(t)
    data = sm.Snippets.from_lists(
        list(t),
        list(y),
        domain=(0, 1),
        covariates={"arm": np.where(treated, "b", "a")},
        cluster=cluster if clusters else None,
    )
    return data, y[treated].mean(axis=0) - y[~treated].mean(axis=0)


def recovery(fit, seeds, n, waves, shape, **design):
    t = SCORED if waves is None else waves
    size = 3 * np.sqrt(5 / n) / np.sqrt(np.mean(shape(t) ** 2))
    truth, rows = size * shape(t), []
    for seed in seeds:
        data, plain = trial(seed, n, waves, lambda t: size * shape(t), **design)
        contrast = fit(data).contrast(t, B, A)
        (lower, upper), (low, high) = contrast.interval(0.9), contrast.interval(0.9, True)
        rows.append(
            [
                contrast.estimate @ truth / (truth @ truth),
                np.mean((contrast.estimate - truth) ** 2),
                np.nan if waves is None else np.mean((plain - truth) ** 2),
                np.mean((lower <= truth) & (truth <= upper)),
                np.all((low <= truth) & (truth <= high)),
            ]
        )
    share, ours, plain, pointwise, simultaneous = np.mean(rows, axis=0)
    return share, np.sqrt(ours / plain), pointwise, simultaneous


def rejections(fit, seeds, n, waves, **design):
    """With no effect, for both tests; the intervals' coverage then comes free."""
    t, rows = SCORED if waves is None else waves, []
    for seed in seeds:
        fitted = fit(trial(seed, n, waves, np.zeros_like, **design)[0])
        contrast = fitted.contrast(t, B, A)
        (lower, upper), (low, high) = contrast.interval(0.9), contrast.interval(0.9, True)
        rejected = [fitted.test("arm", part).p_value < 0.05 for part in ("any", "shape")]
        rows.append([*rejected, np.mean(lower * upper <= 0), np.all(low * high <= 0)])
    return np.mean(rows, axis=0)


def show(*cells):
    print("|", " | ".join(f"{x:.3f}" if isinstance(x, float) else str(x) for x in cells), "|")


def seeds(options, row):
    return range(start := options.seed + 10_000 * row, start + options.samples)


def effects(options, fit):
    show("design", "n", "effect", "share", "rmse", "pointwise", "simultaneous")
    cases = [(d, n, s) for d in options.designs for n in options.sizes for s in SHAPES]
    for row, (design, n, shape) in enumerate(cases):
        figures = recovery(fit, seeds(options, row), n, DESIGNS[design], SHAPES[shape])
        show(design, n, shape, *figures)


def tests(options, fit):
    show("design", "n", "subjects", "any", "shape", "pointwise", "simultaneous")
    kinds = [("independent", n, {}) for n in options.sizes] + [
        ("unequal arms", 60, {"unequal": True}),
        ("20 clusters", 200, {"clusters": 20}),
        ("20 clusters, arms within", 200, {"clusters": 20, "within": True}),
        ("8 clusters", 120, {"clusters": 8}),
    ]
    cases = [(design, *kind) for design in options.designs for kind in kinds]
    for row, (design, label, n, kind) in enumerate(cases):
        show(design, n, label, *rejections(fit, seeds(options, row), n, DESIGNS[design], **kind))


def main(fit=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["effects", "tests"])
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--sizes", type=int, nargs="*", default=[20, 100, 1000])
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--preset", choices=sm.presets.__all__, default="default")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sm.SnipmodWarning)
    fit = fit or getattr(sm.presets, options.preset)().fit
    {"effects": effects, "tests": tests}[options.part](options, fit)


if __name__ == "__main__":
    main()
