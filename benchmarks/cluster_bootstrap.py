"""How often the bootstrap's 90% bands hold the truth, when subjects are in clusters.

python benchmarks/cluster_bootstrap.py --samples 100 --replicates 19
"""

import argparse
import warnings

import numpy as np

import snipmod as sm
from snipmod import study

TIMES = np.array([0.2, 0.5, 0.8])
# Both are right and neither is tuned, so that any shortfall is the resampling's.
ESTIMATOR = sm.Estimator(sm.Legendre(2), mean=sm.PenalizedMean(sm.Legendre(3), strength=0))


def covered(scenario, data, replicates):
    """The shares of the times at which the bands hold the mean and the variance."""
    refits = ESTIMATOR.fit(data).bootstrap(replicates, times=TIMES, n_components=1)
    truths = scenario.mean(TIMES), scenario.covariance(TIMES).diagonal()
    pairs = zip((refits.mean_band(), refits.variance_band()), truths, strict=True)
    return [np.mean((lower <= truth) & (truth <= upper)) for (lower, upper), truth in pairs]


def main():
    """Print a row for each number of clusters."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--replicates", type=int, default=19)
    parser.add_argument("--clusters", type=int, nargs="+", default=[5, 10, 20])
    options = parser.parse_args()
    warnings.simplefilter("ignore", sm.SnipmodWarning)
    print("| Clusters | Mean | Variance | Mean, clusters ignored | Variance, clusters ignored |")
    print("| --- " * 5 + "|")
    for count in options.clusters:
        scenario = study.Scenario(
            mean=np.square,
            covariance=lambda s, t: 1 + s * t,
            design=study.Windows(0.5),
            n=200,
            clusters=study.Clusters(count, correlation=0.3),
        )
        shares = [
            covered(scenario, each, options.replicates)
            for data in map(scenario.sample, range(options.samples))
            for each in (data, data.with_clusters(None))
        ]
        means = np.reshape(shares, (-1, 4)).mean(axis=0)
        print(f"| {count} | {' | '.join(f'{x:.2f}' for x in means)} |", flush=True)


if __name__ == "__main__":
    main()
