"""Files with covariates that release 0.2.0 wrote."""

import io
import json
from pathlib import Path

import numpy as np
import pytest

import snipmod as sm

FOLDER = Path(__file__).parent / "fixtures"
EXPECTED = json.loads((FOLDER / "version_2.json").read_text())
TIMES, GIVEN = [0.1, 0.5, 0.9], {"site": "b", "dose": 2}


def saved_again(thing):
    thing.save(file := io.BytesIO())
    return sm.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("then", [lambda fit: fit, saved_again], ids=["opened", "saved again"])
def test_a_fit_opens_whole(then):
    fit = then(sm.load(FOLDER / "version_2.npz"))
    covariates = {"site": ["c"], "dose": [1]}
    subject = sm.Snippets.from_lists([[0.2, 0.3]], [[1, 2]], covariates=covariates)
    contrast = fit.contrast(TIMES, GIVEN)
    found = {
        "mean": fit.mean(TIMES, GIVEN),
        "covariance": fit.covariance(TIMES),
        "prediction": fit.predict(subject, TIMES).mean,
        "estimate": contrast.estimate,
        "center": contrast.center,
        "std": contrast.std,
        "interval": np.array(contrast.interval()),
    }
    for name, values in found.items():
        assert values == pytest.approx(np.array(EXPECTED[name]), abs=1e-6), name


def test_draws_open_whole():
    draws = sm.load(FOLDER / "draws_2.npz")
    assert draws.contrast(TIMES, GIVEN) == pytest.approx(np.array(EXPECTED["draws"]), abs=1e-6)
