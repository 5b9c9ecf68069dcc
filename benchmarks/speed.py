"""Speed, as ratios measured in one run with one thread. Prints a Markdown table.

    python benchmarks/speed.py --peers peers/bin/python     # every row
    python benchmarks/speed.py million import               # some rows

FDApy needs an older numpy, so the peers have an environment of their own:

    python -m venv peers && peers/bin/pip install FDApy==1.0.3 fdars==0.13.0

They are called with their defaults (speed_peers.py):

    FDApy   IrregularFunctionalData(...).covariance(points=grid, method_smoothing="PS")
    fdars   pace_fpca(irreg_fdata_from_lists(times, values))

FDApy's call includes the mean that it needs. fdars tunes nothing, keeps three components, and also
computes scores and bands. The data are the paper's gamma1 with delta = 0.25 and about five visits.
A time is the median, and an error the mean, over data sets that both sides see. The error is that
of the covariance, squared and averaged over a grid of 100 by 100 points.
"""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

# Before numpy is loaded, here or in a child process. RAYON is the thread pool of fdars.
for _pool in "OMP", "OPENBLAS", "MKL", "RAYON":
    os.environ[f"{_pool}_NUM_THREADS"] = "1"

import numpy as np  # noqa: E402
from speed_timing import GRID, TRUTH, Bench, Run, as_lists, peak_megabytes  # noqa: E402

import snipmod as sm  # noqa: E402


class Row(NamedTuple):
    work: str
    ours: object
    against: str
    ratio: str
    target: str
    met: bool


def faster(work: str, ours: Run, name: str, other: Run, times: float) -> Row:
    ratio = other.seconds / ours.seconds
    return Row(
        work, ours, f"{name}: {other}", f"{ratio:.3g} times faster", f"{times}", ratio >= times
    )


def within(work: str, ours: Run, name: str, other: Run, times: float) -> Row:
    ratio = ours.seconds / other.seconds
    return Row(
        work, ours, f"{name}: {other}", f"{ratio:.3g} times", f"at most {times}", ratio <= times
    )


@lru_cache(maxsize=2)
def simulated(n: int, seed: int) -> sm.Snippets:
    return sm.study.paper_scenario("gamma1", n=n, delta=0.25).sample(seed)


def fitting(bench: Bench, fit, data: sm.Snippets) -> Run:
    return bench.fit(lambda: fit(data))


def against_fdapy(bench: Bench, work: str, fit, times: float) -> Row:
    # Each side runs its fits back to back, as in a study, and never straight after a wait.
    (ours,) = bench.in_turn(lambda seed: fitting(bench, fit, simulated(150, seed)))
    (other,) = bench.in_turn(lambda seed: bench.peer("FDApy", simulated(150, seed)))
    return faster(work, ours, "FDApy", other, times)


def lwz(data: sm.Snippets) -> sm.Fit:
    return sm.presets.lwz().fit(data)


def tuned(bench: Bench) -> Iterator[Row]:
    yield against_fdapy(bench, "`presets.lwz()`, n = 150", lwz, 12)


def default(bench: Bench) -> Iterator[Row]:
    yield against_fdapy(bench, "`sm.fit`, n = 150", sm.fit, 8)


def fixed(bench: Bench) -> Iterator[Row]:
    def fit(lists: tuple[list, list]) -> sm.Fit:
        estimator = sm.Estimator(sm.Fourier(size=7, margin=0.1), sm.Roughness(1e-5))
        return estimator.fit(sm.Snippets.from_lists(*lists, domain=(0, 1)))

    ours, other = bench.in_turn(
        lambda seed: fitting(bench, fit, as_lists(simulated(5000, seed))),
        lambda seed: bench.peer("fdars", simulated(5000, seed)),
    )
    yield faster("One `Estimator` from lists, n = 5,000", ours, "fdars", other, 10)


def newton(bench: Bench) -> Iterator[Row]:
    """Here the error is the objective's relative excess over that of an interior point method."""
    import cvxpy as cp

    @lru_cache(maxsize=1)
    def posed(seed: int) -> tuple[sm.Problem, float]:
        problems = []

        class Recorder(sm.Solver):
            def solve(self, problem):
                problems.append(problem)
                return sm.InteriorPoint().solve(problem)

        estimator = sm.Estimator(sm.Fourier(15, margin=0.1), sm.Roughness(1e-6), solver=Recorder())
        estimator.fit(simulated(150, seed))
        best = sm.InteriorPoint().solve(problems[0])
        if np.linalg.cond(best) < 1e9:
            raise SystemExit(f"With seed {seed} the optimum is not singular.")
        return problems[0], problems[0].value(best)

    def clarabel(problem: sm.Problem) -> np.ndarray:
        C = cp.Variable((problem.size, problem.size), PSD=True)
        d = len(problem.linear)
        x = problem.unpack(np.eye(d)).reshape(d, -1) @ cp.vec(C, order="C")
        objective = cp.quad_form(x, cp.psd_wrap(problem.hessian)) / 2 - problem.linear @ x
        cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
        return C.value

    def solving(solve, seed: int) -> Run:
        problem, least = posed(seed)
        return bench.time(lambda: solve(problem), lambda C: abs(problem.value(C) / least - 1))

    ours, other = bench.in_turn(
        lambda seed: solving(sm.GeometricNewton().solve, seed), lambda seed: solving(clarabel, seed)
    )
    yield faster("`GeometricNewton`, size 15, singular", ours, "cvxpy with Clarabel", other, 1)


def cosines(data: sm.Snippets) -> None:
    for k in range(1, 22):
        np.cos(k * np.pi * data.times)


def against_cosines(bench: Bench, work: str, fit, n: int, times: float, most: int) -> Iterator[Row]:
    data = simulated(n, 0)
    ours, other = bench.in_turn(
        lambda _: fitting(bench, fit, data), lambda _: bench.time(lambda: cosines(data)), long=True
    )
    yield within(work, ours, "21 cosines of each time", other, times)
    peak, target = peak_megabytes(lambda: fit(data)), f"under {most:,} MB"
    yield Row("Its memory beyond the data", f"{peak:.0f} MB", "", "", target, peak < most)


def million(bench: Bench) -> Iterator[Row]:
    return against_cosines(bench, "`presets.lwz()`, a million subjects", lwz, 1_000_000, 4, 1000)


def large(bench: Bench) -> Iterator[Row]:
    return against_cosines(bench, "`sm.fit`, 100,000 subjects", sm.fit, 100_000, 40, 500)


class Terminal(io.StringIO):
    def isatty(self) -> bool:
        return True


def growth(bench: Bench) -> Iterator[Row]:
    def analyse(data: sm.Snippets) -> sm.Fit:
        fit = sm.fit(data)
        fit.predict(data, GRID[::5])
        fit.fpca(3).scores(data)
        return fit

    large, small = simulated(100_000, 0), simulated(10_000, 0)
    analyse(simulated(150, 0))
    with contextlib.redirect_stderr(Terminal()) as terminal:
        ours, other = bench.in_turn(
            lambda _: fitting(bench, analyse, large),
            lambda _: fitting(bench, analyse, small),
            long=True,
        )
    yield within("`sm.fit`, `predict`, `scores`, n = 100,000", ours, "n = 10,000", other, 12)
    most, least = peak_megabytes(lambda: analyse(large)), peak_megabytes(lambda: analyse(small))
    ratio, against = most / least, f"n = 10,000: {least:.0f} MB"
    yield Row(
        "Its memory", f"{most:.0f} MB", against, f"{ratio:.3g} times", "at most 12", ratio <= 12
    )
    shown = "%|" in terminal.getvalue()
    yield Row("Its progress bar", "shown" if shown else "not shown", "", "", "shown", shown)


def dense(bench: Bench) -> Iterator[Row]:
    # gamma1 has rank five, so five values fix a curve, and no matrix of 3,000 rows is factored.
    knots = np.arange(5) / 5
    root = np.linalg.cholesky(np.linalg.inv(TRUTH.covariance(knots)))

    def subjects(points: int, seed: int) -> sm.Snippets:
        rng = np.random.default_rng(seed)
        starts, scores = rng.uniform(0, 0.75, (150, 1)), rng.standard_normal((150, 5))
        times = starts + rng.uniform(0, 0.25, (150, points))
        values = rng.normal(scale=np.sqrt(TRUTH.noise_variance), size=times.shape)
        for t, y, z in zip(times, values, scores, strict=True):
            y += TRUTH.mean(t) + TRUTH.covariance(t, knots) @ root @ z
        return sm.Snippets.from_lists(times, values, domain=(0, 1))

    ours, other = bench.in_turn(
        lambda seed: fitting(bench, lwz, subjects(3000, seed)),
        lambda seed: fitting(bench, lwz, subjects(300, seed)),
    )
    yield within("`presets.lwz()`, 150 subjects of 3,000 points", ours, "300 points", other, 12)


def elapsed(work) -> Run:
    """Work in other processes is always timed by the wall clock."""
    start = time.perf_counter()
    work()
    return Run(time.perf_counter() - start)


def study(bench: Bench) -> Iterator[Row]:
    def on(workers: int, seed: int) -> Run:
        return elapsed(
            lambda: sm.study.run(sm.presets.lwz(), TRUTH, 200, seed=seed, workers=workers)
        )

    ours, other = bench.in_turn(lambda seed: on(2, seed), lambda seed: on(1, seed), long=True)
    yield faster("200 fits of `presets.lwz()` on two workers", ours, "one worker", other, 1.7)


def importing(bench: Bench) -> Iterator[Row]:
    def load(modules: str) -> Run:
        clock = f"time.{bench.clock}()"
        code = f"import time; start = {clock}; import {modules}; print({clock} - start)"
        return Run(float(subprocess.check_output([sys.executable, "-c", code], env=environment)))

    base = "numpy, scipy.linalg, scipy.optimize"
    # The first round compiles both sides, as installing does, even where bytecode is turned off.
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        ours, other = bench.in_turn(lambda _: load("snipmod"), lambda _: load(base))
    yield within("`import snipmod`", ours, base, other, 1.5)


ROWS = {
    "lwz": tuned,
    "default": default,
    "fixed": fixed,
    "newton": newton,
    "million": million,
    "large": large,
    "growth": growth,
    "dense": dense,
    "study": study,
    "import": importing,
}
NEED_PEERS = "lwz", "default", "fixed"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("rows", nargs="*", help=f"some of {', '.join(ROWS)}; by default all")
    parser.add_argument("--peers", help="a Python interpreter that has FDApy and fdars")
    parser.add_argument("--repeats", type=int, default=9, help="a third as many for long work")
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    options = parser.parse_args()
    names = options.rows or list(ROWS)
    if unknown := [name for name in names if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}; choose from {', '.join(ROWS)}")
    if options.peers is None and (needy := [name for name in names if name in NEED_PEERS]):
        parser.error(f"give --peers, or leave out the rows {', '.join(needy)}")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")

    bench = Bench("process_time" if options.cpu else "perf_counter", options.repeats, options.peers)
    print("| Work | snipmod | Against | Ratio | Target | Met |\n" + "| --- " * 6 + "|")
    with contextlib.closing(bench):
        for name in names:
            for *cells, met in ROWS[name](bench):
                print("|", " | ".join(map(str, [*cells, "yes" if met else "NO"])), "|", flush=True)
    versions = {"snipmod": sm.__version__, "numpy": np.__version__, **bench.versions}
    shown = ", ".join(f"{package} {version}" for package, version in versions.items())
    print(f"\n{'CPU' if options.cpu else 'Wall'} time; {shown}.")


if __name__ == "__main__":
    main()
