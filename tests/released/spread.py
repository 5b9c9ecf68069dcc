"""A spread of fits, whose results a change of structure must leave as they are.

After a change that is meant to move them:  python tests/released/spread.py
"""

import json
from pathlib import Path

import attrs
import numpy as np

import snipmod as sm
from snipmod import baselines, study

FILE = Path(__file__).with_suffix(".json")
PAPER = study.paper_scenario("gamma2", n=80)
SCENARIOS = {
    "paper": PAPER,
    "waves": attrs.evolve(PAPER, design=study.RegularGrid(9, 5)),
    "dense": attrs.evolve(PAPER, design=study.Dense(0.5, 80), n=15),
    "heavy": attrs.evolve(PAPER, process=study.HeavyTailed(4)),
    "sharp": study.sharp_scenario("rise", n=120),
    "groups": attrs.evolve(
        PAPER, covariates={"arm": study.Groups({"a": 0, "b": np.sqrt}), "dose": study.Numeric(0.5)}
    ),
    "many": attrs.evolve(PAPER, n=12_000),
}
ROUGH = sm.Estimator(sm.Fourier(5, 0.1), sm.Roughness(1e-4))
LIKELY = sm.Estimator(sm.Legendre(3), loss=sm.Gaussian(), mean=sm.GLSMean())
RIVALS = "DHHK", "PACE", "DescaryPanaretos", "LinWang", "ZhangChen"
RIVALS += "CanonicalCompletion", "ZhouMueller", "MixedModel"
PROCEDURES = {
    "default": sm.presets.default(),
    "periodic": sm.presets.default(periodic=True),
    "lwz": sm.presets.lwz(),
    "bounded": attrs.evolve(ROUGH, family=sm.BoundedLipschitz(sup=0.7, relative=True)),
    "rank": attrs.evolve(ROUGH, family=sm.FiniteRank(2)),
    "trust": attrs.evolve(ROUGH, solver=sm.TrustRegions()),
    "likely": LIKELY,
    "matern": sm.Estimator(sm.Cosine(3), family=sm.Semiparametric(), loss=sm.Gaussian()),
    "search": sm.Search(LIKELY, {"basis.size": [1, 2, 3]}, by=sm.CrossValidation()),
    "average": sm.Average([ROUGH, LIKELY, baselines.PACE()]),
    **{name: getattr(baselines, name)() for name in RIVALS},
}
CASES = [f"{name} on paper" for name in PROCEDURES]
CASES += [
    f"{name} on {data}" for name in ("default", "lwz") for data in ("waves", "dense", "heavy")
]
CASES += ["default on sharp", "default on groups", "lwz on groups", "default on many"]
CASES += ["PACE on groups", "lwz on many"]


def results(case):
    name, scenario = case.split(" on ")
    data, t = SCENARIOS[scenario].sample(0), [0.1, 0.3, 0.8]
    if scenario == "dense":  # the last digits of these curves, and so the folds, vary with LAPACK
        data = attrs.evolve(data, values=data.values.round(1))
    fit, few = PROCEDURES[name].fit(data), data.take([0, 1])
    curves = fit.predict(few, t)
    found = {
        "mean": fit.mean(t),
        "covariance": fit.covariance(t),
        "noise": fit.noise_variance,
        "scores": fit.fpca(n_components=1).scores(few),
        "curves": curves.mean,
        "std": curves.std,
        "likelihood": fit.log_likelihood(few),
    }
    if name == "likely":
        found["information"] = np.trace(fit.evidence.information)
    if scenario == "groups":
        contrast = fit.contrast(t, {"arm": "b", "dose": 1}, {"arm": "a", "dose": 0})
        found |= {"contrast": contrast.estimate, "limits": contrast.interval()}
    if case in ("default on paper", "default on groups"):
        found["band"] = fit.mean_band(t)
    return _rounded(found)


def sampled():
    """Results that come from chains. They repeat only to within their Monte Carlo error."""
    fit, t = PROCEDURES["default"].fit(PAPER.sample(0)), [0.1, 0.3, 0.8]
    posterior = fit.posterior(draws=600, chains=2)
    found = {
        "mean": sm.band(posterior.mean(t)),
        "covariance": sm.band(posterior.covariance(t)),
        "noise": sm.band(posterior.noise_variance),
        "bounds": fit.covariance_bounds(t, t),
    }
    return _rounded(found)


def _rounded(found):
    return {key: [float(f"{x:.7g}") for x in np.ravel(value)] for key, value in found.items()}


if __name__ == "__main__":
    found = {case: results(case) for case in CASES} | {"sampled": sampled()}
    lines = (f"{json.dumps(case)}: {json.dumps(each)}" for case, each in found.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
