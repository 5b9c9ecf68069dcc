import re
import runpy
from pathlib import Path

import numpy as np

import snipmod as sm

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "own_parts.py"


def test_the_parts_pass_their_checks_and_fit():
    names = runpy.run_path(str(EXAMPLE), run_name="__main__")
    scenario, fits = names["scenario"], names["fits"]
    norm = np.mean(scenario.covariance(np.linspace(0, 1, 50)) ** 2)
    for fit in fits.values():
        assert fit.converged
        assert sm.study.integrated_errors(fit, scenario)["covariance"] < norm / 5
    assert names["NonNegative"]().contains(fits["expansion"], tolerance=5e-3)


def test_the_manual_includes_every_section_of_the_example():
    included = re.findall(
        r'"examples/own_parts.py:(\w+)"', (ROOT / "docs/extending.md").read_text()
    )
    for mark in "start", "end":
        assert re.findall(rf"\[{mark}:(\w+)\]", EXAMPLE.read_text()) == included
