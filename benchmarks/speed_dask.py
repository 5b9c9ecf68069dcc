"""presets.lwz() on 50 million rows of Parquet, with each Dask worker capped at 1 GB.

    python benchmarks/speed_dask.py [--rows 50000000] [--workers 2] [--compare]

The files are written to a temporary folder and removed afterwards. Half of the rows of every file
belong to the subjects of another, so nearly all subjects are split across partitions. With
--compare the same rows are also fitted in memory, which for 50 million takes about 6 GB.
"""

import argparse
import logging
import resource
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from speed_timing import GRID, TRUTH, error_of

import snipmod as sm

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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--rows", type=int, default=50_000_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--compare", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "rows")).mkdir()
        write(folder, options.rows)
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
            read = time.perf_counter()
            fit = sm.presets.lwz().fit(data)
            end, used = time.perf_counter(), client.run(usage)
        peaks, seconds = zip(*used.values(), strict=True)
        figures = {
            "Rows": f"{data.observations:,}",
            "Subjects": f"{len(data):,}",
            "`from_frame`": f"{read - start:.0f} s",
            "`presets.lwz().fit`": f"{end - read:.0f} s",
            "CPU time of all workers": f"{sum(seconds):.0f} s",
            "Peak memory of a worker": f"{max(peaks):.0f} MB",
            "Peak memory of the client and scheduler": f"{usage()[0]:.0f} MB",
            "Workers restarted": len(started - set(used)),
            "Error of the covariance": f"{error_of(fit.covariance(GRID)):.2g}",
        }
        if options.compare:
            whole = sm.Snippets.from_frame(pd.read_parquet(folder), domain=(0, 1))
            K = sm.presets.lwz().fit(whole).covariance(GRID)
            gap = np.abs(fit.covariance(GRID) - K).max() / np.abs(K).max()
            figures["Largest relative difference from the fit in memory"] = f"{gap:.0e}"
    print("| | |\n| --- | ---: |")
    for label, figure in figures.items():
        print(f"| {label} | {figure} |")


if __name__ == "__main__":
    main()
