import json

import numpy as np
import pytest
from released import spread

RECORDED = json.loads(spread.FILE.read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", spread.CASES)
def test_the_results_are_as_recorded(case):
    for name, found in spread.results(case).items():
        recorded = RECORDED[case][name]
        # Another machine's rounding can move where an iteration stops.
        assert np.linalg.norm(np.subtract(found, recorded)) <= 2e-3 * np.linalg.norm(recorded), name


@pytest.mark.filterwarnings("ignore::snipmod.ConvergenceWarning")
def test_the_posterior_and_the_bounds_are_as_recorded():
    for name, found in spread.sampled().items():
        recorded = RECORDED["sampled"][name]
        assert np.linalg.norm(np.subtract(found, recorded)) <= 0.15 * np.linalg.norm(recorded), name
