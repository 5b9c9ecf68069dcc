"""What a rank limit costs beside a bound that binds. Prints a Markdown table.

    OMP_NUM_THREADS=1 python benchmarks/speed_rank.py

Each row times one bounded fit with and without `FiniteRank`; the target is at most 10 times. The
bound is a share of the largest variance, or the steepest slope, of the fit under the rank limit
alone or under no limit, whichever is less. The data are the paper's gamma1 to gamma4 in turn, with
n = 150 and delta = 0.25. A time is the median over them.
"""

import argparse
import itertools
from functools import cache, partial

import attrs
import numpy as np
from speed_timing import Bench, Run

import snipmod as sm

LOSSES = sm.LeastSquares(), sm.Gaussian()
SIZES_AND_RANKS = (5, 1), (9, 2), (13, 1), (13, 3)
BOUNDS = ("sup", 0.8), ("sup", 0.2), ("lipschitz", 0.8), ("lipschitz", 0.2)


@cache
def simulated(seed: int) -> sm.Snippets:
    return sm.study.paper_scenario(f"gamma{1 + seed % 4}", n=150, delta=0.25).sample(seed)


@cache
def extremes(estimator: sm.Estimator, seed: int) -> dict[str, float]:
    t = np.linspace(0, 1, 201)
    K = estimator.fit(simulated(seed)).covariance(t)
    return {"sup": K.max(), "lipschitz": np.hypot(*np.gradient(K, t, t)).max()}


def row(bench: Bench, loss: sm.Loss, size: int, rank: int, name: str, share: float) -> list[object]:
    free = sm.Estimator(sm.Fourier(size, margin=0.1), sm.Roughness(1e-5), loss=loss)
    limited, converged = attrs.evolve(free, family=sm.FiniteRank(rank)), []

    def timed(estimator: sm.Estimator, seed: int) -> Run:
        limit = share * min(extremes(each, seed)[name] for each in (free, limited))
        family = estimator.family & sm.BoundedLipschitz(**{name: limit})
        bounded, data = attrs.evolve(estimator, family=family), simulated(seed)
        return bench.time(lambda: converged.append(bounded.fit(data).converged))

    ours, other = bench.in_turn(partial(timed, limited), partial(timed, free))
    ratio = f"{ours.seconds / other.seconds:.2g}"
    return [type(loss).__name__, size, rank, f"{name} {share}", ours, other, ratio, all(converged)]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--repeats", type=int, default=4, help="data sets for each row")
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")

    bench = Bench("process_time" if options.cpu else "perf_counter", options.repeats, None)
    print("| Loss | Size | Rank | Bound | With the limit | Without | Ratio | All converged |")
    print("| --- " * 8 + "|")
    for loss, shape, bound in itertools.product(LOSSES, SIZES_AND_RANKS, BOUNDS):
        print("|", " | ".join(map(str, row(bench, loss, *shape, *bound))), "|", flush=True)


if __name__ == "__main__":
    main()
