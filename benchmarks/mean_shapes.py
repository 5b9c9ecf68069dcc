"""What the cycles among `GLSMean`'s priors gain and cost, on means of many shapes.

Prints the mean squared error of `sm.fit`'s mean over that of the same fit without the cycles, and
how much of the true mean the pointwise 90% band covers with and without them: over the domain, and
in its first and last twentieth. Every data set has one of the designs, in turn.
"""

import argparse
import warnings
from unittest import mock

import numpy as np
from sweep_cases import COVARIANCES, MEANS

import snipmod as sm
from snipmod import study
from snipmod.means import stationary

GRID = (np.arange(100) + 0.5) / 100
ENDS = np.abs(GRID - 0.5) > 0.45
DESIGNS = (50, 0.75), (150, 0.25), (50, 0.25), (300, 0.5)
MU1 = study.paper_scenario().mean


def wandering(seed):
    """A draw from a smooth stationary process, for which a Matern prior is the best."""
    rng = np.random.default_rng([seed, 1])
    frequencies = rng.standard_normal(200) / rng.choice([0.12, 0.2, 0.35])
    phases = rng.uniform(0, 2 * np.pi, 200)
    return lambda t: 0.15 * np.cos(np.outer(t, frequencies) + phases).sum(axis=1)


SHAPES = {
    "meet: mu1": MU1,
    "meet: a season": lambda t: np.exp(1.5 * np.cos(2 * np.pi * t - 1)),
    "meet: a bump": lambda t: 3 * np.exp(-(((t - 0.5) / 0.12) ** 2) / 2),
    "nearly: mu1 + t": lambda t: MU1(t) + t,
    "nearly: 90% of mu1": lambda t: MU1(0.9 * t),
    "nearly: a damped wave": lambda t: 2 * np.exp(-t) * np.sin(4 * np.pi * t),
    "nearly: a parabola": lambda t: 8 * (t - 0.5) ** 2,
    **{f"apart: {name}": mean for name, mean in MEANS.items()},
    "apart: logistic": lambda t: 3 / (1 + np.exp(-(t - 0.5) / 0.08)),
    "apart: 2.4 waves": lambda t: np.sin(15 * t),
    "apart: a decay": lambda t: 5 * np.exp(-15 * t),
    "apart: random": None,
}


def measured(data, truth):
    fit = sm.fit(data)
    lower, upper = fit.mean_band(GRID)
    covered = (lower <= truth) & (truth <= upper)
    return np.mean((fit.mean(GRID) - truth) ** 2), covered.mean(), covered[ENDS].mean()


def both(mean, seed):
    n, width = DESIGNS[seed % len(DESIGNS)]
    covariance, design = COVARIANCES["once differentiable"], study.Windows(width)
    data = study.Scenario(mean=mean, covariance=covariance, design=design, n=n).sample(seed)
    with mock.patch.object(stationary, "_CYCLE_ODDS", 1e-300):
        without = measured(data, mean(GRID))
    return measured(data, mean(GRID)), without


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=40)
    replicates = parser.parse_args().replicates
    warnings.simplefilter("ignore", sm.DataWarning)
    print("| The ends | Error, over that without | Coverage | Without | At the ends | Without |")
    print("| --- |" + " ---: |" * 5)
    for name, mean in SHAPES.items():
        seeds = range(1000 * len(name), 1000 * len(name) + replicates)
        found = np.mean([both(mean or wandering(seed), seed) for seed in seeds], axis=0)
        figures = found[0, 0] / found[1, 0], *found[:, 1], *found[:, 2]
        print(f"| {name} |", " | ".join(f"{x:.2f}" for x in figures), "|", flush=True)


if __name__ == "__main__":
    main()
