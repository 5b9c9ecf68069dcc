"""Section 5.2 of Lin, Wang and Zhong, on public data: men's systolic blood pressure by age.

Usage: python examples/blood_pressure.py PATH

The paper's data, from the Baltimore Longitudinal Study of Aging, are restricted. PATH is a table
with the columns id, age and sysbp, such as the men of NHLBI's Framingham teaching data
(`framingham` of the R package riskCommunicator). That is another population, so the paper's
shares are for orientation, and a teaching set allows no medical conclusion.
Writes blood_pressure.png.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import snipmod as sm
from snipmod import plot

PAPER = 0.723, 0.162, 0.0607


def load(path):
    """The subjects with two visits or more, as in the paper."""
    data = sm.read_table(path, subject="id", time="age", value="sysbp")
    return data.take(data.counts >= 2)


def draw(data, fits):
    figure, axes = plt.subplots(3, 3, figsize=(14, 11), layout="constrained")
    plot.snippets(data, ax=axes[0, 0])
    plot.design(data, ax=axes[0, 1])
    plot.landscape(fits["lwz"], ax=axes[0, 2])
    for row, (name, fit) in zip(axes[1:], fits.items(), strict=True):
        panels = plot.mean, plot.covariance, plot.components
        for ax, panel in zip(row, panels, strict=True):
            panel(fit, ax=ax)
            ax.set_title(f"{name}: {ax.get_title().lower()}")
    return figure


def main(path):
    data = load(path)
    print(data)
    fits = {"lwz": sm.presets.lwz().fit(data), "sm.fit": sm.fit(data)}

    shares = {"paper, on other data": PAPER}
    shares |= {name: fit.fpca(explained=1.0).explained[:3] for name, fit in fits.items()}
    print("\nShares of the variance of the first three components")
    for label, row in shares.items():
        print(f"{label:<22}", *(f"{share:6.1%}" for share in row))

    picture = Path("blood_pressure.png").resolve()
    draw(data, fits).savefig(picture, dpi=110)
    print(f"\nWrote {picture}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="a table with the columns id, age and sysbp")
    main(parser.parse_args().path)
