"""The accuracy of `sm.fit`, beyond the data sets that benchmarks/peers.py covers.

covariance   beside the paper's procedure and the rivals, on many covariances and designs
mean         beside the paper's cross-validated mean, in the settings of its table 1
last-visit   predicting each held-out subject's last visit; needs --bone PATH
"""

import argparse
from itertools import product

import attrs
import numpy as np
from covariances import DEVELOPMENT, UNSEEN

import snipmod as sm
from snipmod import study

DESIGNS = {
    "n 50": (50, 0.4, study.GaussianProcess()),
    "n 150": (150, 0.25, study.GaussianProcess()),
    "n 150, wide": (150, 0.75, study.GaussianProcess()),
    "n 150, heavy tails": (150, 0.25, study.HeavyTailed()),
    "n 2000": (2000, 0.25, study.GaussianProcess()),
}


def print_table(header, rows):
    print("\n|", " | ".join(header), "|\n| --- |" + " ---: |" * (len(header) - 1))
    for label, values in rows.items():
        print(f"| {label} |", " | ".join(f"{value:.3g}" for value in values), "|")


def geometric_mean(values, axis=0):
    return np.exp(np.log(values).mean(axis=axis))


def run(methods, scenarios, measure, options):
    """Mean errors of shape (scenarios, methods)."""
    results = study.run(methods, scenarios, options.replicates, workers=options.workers)
    print(f"\n{len(results.failures)} fits failed and {len(results.warnings)} warned.")
    return np.array([[getattr(results[s, m], measure) for m in methods] for s in scenarios])


def covariance(options):
    methods = {
        "sm.fit": sm.presets.default(),
        "lwz": sm.presets.lwz(),
        "PACE": sm.baselines.PACE(),
        "Lin-Wang": sm.baselines.LinWang(),
    }
    for title, covariances in ("Development", DEVELOPMENT), ("Unseen", UNSEEN):
        scenarios = {
            f"{name}, {label}": attrs.evolve(
                study.paper_scenario(n=n, delta=delta), covariance=function, process=process
            )
            for name, function in covariances.items()
            for label, (n, delta, process) in DESIGNS.items()
        }
        errors = run(methods, scenarios, "covariance", options)
        errors = errors.reshape(len(covariances), len(DESIGNS), len(methods))
        others = np.dstack([errors[..., 1:], errors[..., 1:].min(axis=2)])
        ratios = errors[..., :1] / others
        header = [f"{title}: sm.fit over", *list(methods)[1:], "the best of them"]
        rows = dict(zip(covariances, geometric_mean(ratios, 1), strict=True))
        rows |= dict(zip(DESIGNS, geometric_mean(ratios), strict=True))
        rows |= {"all": geometric_mean(ratios, (0, 1)), "worst setting": ratios.max(axis=(0, 1))}
        print_table(header, rows)


def mean(options):
    settings = product(["mu1", "mu2"], [50, 150, 450], [0.25, 0.75])
    scenarios = {
        f"{mu}, n {n}, delta {delta}": study.paper_scenario("gamma1", mu, n, delta)
        for mu, n, delta in settings
    }
    methods = {"sm.fit": sm.presets.default(), "PenalizedMean": sm.PenalizedMean()}
    errors = 10 * run(methods, scenarios, "mean", options)
    table = np.column_stack([errors, errors[:, 0] / errors[:, 1]])
    rows = dict(zip(scenarios, table, strict=True)) | {"geometric mean": geometric_mean(table)}
    print_table(["10 x MISE", *methods, "ratio"], rows)


def last_visit_errors(method, data):
    """Subjects are numbered in the order of their labels, and the fold is that modulo 5."""
    folds = np.argsort(np.argsort(data.subjects)) % 5
    for fold in range(5):
        fit, test = (
            method.fit(data.take(folds != fold)),
            data.take((folds == fold) & (data.counts > 1)),
        )
        last = np.isin(np.arange(len(test.times)), test.offsets[1:] - 1)
        yield fit.predict(test.select(~last), test.times[last]).mean.diagonal() - test.values[last]


def last_visit(options):
    data = sm.read_table(options.bone, subject="idnum", time="age", value="spnbmd")
    rows = {}
    for name, method in ("sm.fit", sm.presets.default()), ("lwz", sm.presets.lwz()):
        errors = np.concatenate(list(last_visit_errors(method, data)))
        rows[name] = [len(errors), np.sqrt(np.mean(errors**2))]
    print_table(["Method", "predictions", "RMSE"], rows)


def main():
    parts = {"covariance": covariance, "mean": mean, "last-visit": last_visit}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--bone", help="the bone density data, as CSV")
    options = parser.parse_args()
    if options.part == "last-visit" and options.bone is None:
        parser.error("last-visit needs --bone PATH")
    parts[options.part](options)


if __name__ == "__main__":
    main()
