"""How speed.py measures: the two sides of a ratio take turns, and each reports its median."""

import json
import subprocess
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import snipmod as sm

TRUTH = sm.study.paper_scenario("gamma1", delta=0.25)
GRID = (np.arange(100) + 0.5) / 100


class Run(NamedTuple):
    """A time, and the error of what was computed in it."""

    seconds: float
    error: float = np.nan

    def __str__(self) -> str:
        shown = f"{self.seconds:.3g} s" if self.seconds >= 1 else f"{1000 * self.seconds:.3g} ms"
        return shown if np.isnan(self.error) else f"{shown}, error {self.error:.2g}"


def error_of(covariance: np.ndarray) -> float:
    """The integrated squared error of a covariance on GRID."""
    return float(np.mean((covariance - TRUTH.covariance(GRID)) ** 2))


def as_lists(data: sm.Snippets) -> tuple[list, list]:
    return np.split(data.times, data.offsets[1:-1]), np.split(data.values, data.offsets[1:-1])


def peak_megabytes(work: Callable[[], object]) -> float:
    """The most that `work` allocates at once, numpy's arrays included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


class Bench:
    """A clock from `time`, by name; a number of repeats; and the peers' interpreter, if any."""

    def __init__(self, clock: str, repeats: int, peers: str | None):
        self.clock, self.repeats, self.peers = clock, repeats, peers
        self.versions: dict[str, str] = {}
        self._process: subprocess.Popen | None = None

    def time(self, work: Callable[[], object], judge: Callable | None = None) -> Run:
        clock = getattr(time, self.clock)
        start = clock()
        result = work()
        return Run(clock() - start, np.nan if judge is None else judge(result))

    def fit(self, work: Callable[[], sm.Fit]) -> Run:
        """Time a fit up to its covariance on GRID."""
        return self.time(lambda: work().covariance(GRID), error_of)

    def peer(self, package: str, data: sm.Snippets) -> Run:
        """The same by a peer, which times itself: starting it and sending data do not count."""
        if self._process is None:
            command = [self.peers, Path(__file__).with_name("speed_peers.py")]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self._process = subprocess.Popen(command, text=True, **pipes)
        times, values = as_lists(data)
        request = {"package": package, "clock": self.clock, "grid": GRID}
        request |= {"times": times, "values": values}
        print(json.dumps(request, default=np.ndarray.tolist), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise SystemExit(f"{self.peers} could not run {package}: see the error above.")
        answer = json.loads(line)
        self.versions[package] = answer["version"]
        return Run(answer["seconds"], error_of(np.array(answer["covariance"])))

    def in_turn(self, *sides: Callable[[int], Run], long: bool = False) -> list[Run]:
        """Each side's median time and mean error, over seeds that the sides share.

        A first round, which fills caches and loads modules, is left out unless the work is `long`.
        Long work is also repeated less.
        """
        seeds = range(1, 1 + -(-self.repeats // 3)) if long else range(1 + self.repeats)
        runs = np.array([[side(seed) for side in sides] for seed in seeds])[0 if long else 1 :]
        return list(map(Run, np.median(runs[..., 0], axis=0), runs[..., 1].mean(axis=0)))

    def close(self) -> None:
        if self._process is not None:
            self._process.communicate()
