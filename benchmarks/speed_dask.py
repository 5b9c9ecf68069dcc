"""A fit to Parquet files on a Dask cluster, with each worker capped at 1 GB.

    python benchmarks/speed_dask.py --compare                   # presets.lwz(), 50 million rows
    python benchmarks/speed_dask.py --default --kill --compare  # sm.fit, a million subjects

The files are written to a temporary folder and removed afterwards. Half of the rows of every file
belong to the subjects of another, so nearly all subjects are split across partitions. With --kill
a worker is killed in the middle of a pass, and the cluster starts another. With --compare the same
rows are also fitted in memory, which for 50 million takes about 6 GB.
"""

import argparse
import logging
import os
import resource
import signal
import tempfile
import threading
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from speed_timing import GRID, TRUTH, error_of

import snipmod as sm
from snipmod.data.partitioned.sample import Store

PER_FILE = 500_000


def write(folder: Path, rows: int) -> None:
    """Subjects of gamma1 with 2 + Poisson(3) visits, each dealt between two neighbouring files."""
    # gamma1 has rank five, so five values fix a curve.
    knots = np.arange(5) / 5
    root = np.linalg.cholesky(np.linalg.inv(TRUTH.covariance(knots)))
    rng, n, files, held = np.random.default_rng(0), PER_FILE // 5, -(-rows // PER_FILE), None
    for k in range(files):
        t, counts = TRUTH.design.draw(n, rng)
        weights = (rng.standard_normal((n, 5)) @ root.T).repeat(counts, axis=0)
        y = TRUTH.mean(t) + np.einsum("ij,ij->i", TRUTH.covariance(t, knots), weights)
        y += rng.normal(scale=np.sqrt(TRUTH.noise_variance), size=len(t))
        frame = pd.DataFrame(
            {"subject": k * n + np.arange(n).repeat(counts), "time": t, "value": y}
        )
        kept = frame if k == files - 1 else frame[::2]
        pd.concat([held, kept]).to_parquet(folder / f"{k:04}.parquet", index=False)
        held = frame[1::2]


def usage() -> tuple[float, float]:
    """The peak resident megabytes (on Linux) and the CPU seconds of the calling process."""
    status = Path("/proc/self/status").read_text()
    used = resource.getrusage(resource.RUSAGE_SELF)
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6, used.ru_utime + used.ru_stime


class Passes:
    """Counts the passes, and kills a worker during the one numbered `fatal`."""

    def __init__(self, client: Client, fatal: int | None):
        self.client, self.fatal, self.count, self.seconds = client, fatal, 0, 0.0
        self.killed: dict[str, tuple[float, float]] = {}

    def run(self, reduce, *arguments):
        self.count += 1
        if self.count == self.fatal:
            threading.Timer(self.seconds / 3, self.kill).start()
        start = time.perf_counter()
        totals = reduce(*arguments)
        self.seconds = time.perf_counter() - start
        return totals

    def kill(self) -> None:
        worker, pid = self.client.run(os.getpid).popitem()
        self.killed = self.client.run(usage, workers=[worker])
        os.kill(pid, signal.SIGKILL)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--rows", type=int, help="by default 50 million, or 5 with --default")
    parser.add_argument("--default", action="store_true", help="sm.fit, and not presets.lwz()")
    parser.add_argument("--kill", type=int, nargs="?", const=12, metavar="PASS")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--compare", action="store_true")
    options = parser.parse_args()
    # By default a worker hands every freed array back to the system, and pays to get it again.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    procedure = sm.presets.default() if options.default else sm.presets.lwz()
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "rows")).mkdir()
        write(folder, options.rows or (5_000_000 if options.default else 50_000_000))
        cluster = LocalCluster(
            n_workers=options.workers,
            threads_per_worker=1,
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=Path(name, "spilled"),
            silence_logs=logging.ERROR,
        )
        with cluster, Client(cluster) as client:
            started = set(client.run(usage))
            start = time.perf_counter()
            data = sm.Snippets.from_frame(dd.read_parquet(folder), domain=(0, 1))
            read, passes, reduce = time.perf_counter(), Passes(client, options.kill), Store.reduce
            Store.reduce = lambda *arguments: passes.run(reduce, *arguments)
            own, before = time.process_time(), sum(s for _, s in client.run(usage).values())
            fit = procedure.fit(data)
            own = time.process_time() - own
            end, alive = time.perf_counter(), client.run(usage)
        used = passes.killed | dict(sorted(alive.items(), key=lambda item: item[0] not in started))
        peaks, seconds = zip(*used.values(), strict=True)
        figures = {
            "Rows": f"{data.observations:,}",
            "Subjects": f"{len(data):,}",
            "`from_frame`": f"{read - start:.0f} s",
            "The fit": f"{end - read:.0f} s",
            "Passes over the rows": passes.count,
            "CPU time of all workers, up to the fit": f"{before:.0f} s",
            "CPU time of all workers, in the fit": f"{sum(seconds) - before:.0f} s",
            "CPU time of the client and scheduler, in the fit": f"{own:.0f} s",
            "Peak memory of each worker, a killed one first": ", ".join(
                f"{peak:.0f} MB" for peak in peaks
            ),
            "Peak memory of the client and scheduler": f"{usage()[0]:.0f} MB",
            "Workers restarted": len(started - set(alive)),
            "Error of the covariance": f"{error_of(fit.covariance(GRID)):.2g}",
        }
        if options.compare:
            whole = sm.Snippets.from_frame(pd.read_parquet(folder), domain=(0, 1))
            K = procedure.fit(whole).covariance(GRID)
            gap = np.abs(fit.covariance(GRID) - K).max() / np.abs(K).max()
            figures["Largest relative difference from the fit in memory"] = f"{gap:.0e}"
    print("| | |\n| --- | ---: |")
    for label, figure in figures.items():
        print(f"| {label} | {figure} |")


if __name__ == "__main__":
    main()
