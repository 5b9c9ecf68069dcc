"""Compare with the R packages mcfda and face, on the 80 data sets that they were run on.

Usage: python benchmarks/peers.py FOLDER, the folder of peer_samples.csv.gz and peer_errors.csv.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import snipmod as sm

SETTING = ["gamma", "delta"]


def our_errors(samples: pd.DataFrame, methods: dict) -> pd.DataFrame:
    rows = []
    for (gamma, delta, _), frame in samples.groupby([*SETTING, "replicate"]):
        data = sm.Snippets.from_frame(frame, "id", "t", "y", domain=(0, 1))
        truth = sm.study.paper_scenario(f"gamma{str(gamma)[-1]}", delta=delta)
        for name, method in methods.items():
            error = sm.study.integrated_errors(method.fit(data), truth)["covariance"]
            rows.append({"gamma": gamma, "delta": delta, "package": name, "ise10": 10 * error})
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=["lwz", "default"])
    options = parser.parse_args()
    methods = {"lwz": sm.presets.lwz(), "default": sm.presets.default()}
    methods = {name: methods[name] for name in methods if options.only in (None, name)}

    ours = our_errors(pd.read_csv(options.folder / "peer_samples.csv.gz"), methods)
    errors = pd.concat([pd.read_csv(options.folder / "peer_errors.csv"), ours])
    table = errors.pivot_table("ise10", SETTING, "package")[["mcfda", "face", *methods]]
    if "lwz" in methods:
        table["lwz / mcfda"] = table["lwz"] / table["mcfda"]
    if "default" in methods:
        table["default / better"] = table["default"] / table[["mcfda", "face"]].min(axis=1)

    print("| Setting |", " | ".join(table.columns), "|")
    print("| --- |" + " ---: |" * len(table.columns))
    rows = {f"gamma{str(g)[-1]}, delta {d}": row for (g, d), row in table.iterrows()}
    for label, row in (rows | {"geometric mean": np.exp(np.log(table).mean())}).items():
        print(f"| {label} |", " | ".join(f"{value:.2f}" for value in row), "|")


if __name__ == "__main__":
    main()
