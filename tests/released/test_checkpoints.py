"""A study that a release began can be resumed: its checkpoint still knows each built-in part."""

import json

import pytest

import snipmod as sm
from snipmod import baselines
from snipmod.study.fingerprints import fingerprint


def default_of_0_1_0():
    loss, level = sm.Gaussian(robust=True), sm.Prior(sm.Ridge(5.0) + sm.Tension(3.0))
    anchor = sm.Estimator(sm.Cosine(9), level, sm.Semiparametric(sm.Mixture()), loss=loss)
    working = sm.Estimator(sm.Cosine(3), level, sm.Semiparametric(sm.Matern()), loss=loss)
    members = {
        f"{size} eigenfunctions of the anchor, which counts as {subjects} subjects": sm.Estimator(
            sm.Eigenbasis(anchor, size),
            sm.Shrinkage(anchor, subjects),
            sm.SobolevSandwich(epsilon=0.1),
            loss=loss,
            mean=sm.GLSMean(working),
        )
        for size, subjects in [(12, 100), (12, 8), (5, 4)]
    }
    return sm.Average(members.values(), loss=loss, labels=members.keys())


PLAIN = sm.Estimator(sm.Legendre(3))
DIGESTS_OF_0_1_0 = {
    "46d17f3df22f6388": sm.fit,
    "d32a1462421e9bd3": default_of_0_1_0(),
    "610fe8e4a0fddf74": sm.presets.lwz(),
    "ccf84529dca97463": sm.Search(
        PLAIN, {"basis": [sm.BSpline(5), sm.Cosine(3)]}, sm.CrossValidation()
    ),
    "f87dcec991b1d0d3": [
        sm.InteriorPoint(),
        sm.GeometricNewton(),
        sm.TrustRegions(),
        sm.PilotDistance(0.1),
    ],
    "1fe5e36a8eb07b66": [sm.FiniteRank(2) & sm.BoundedLipschitz(1, 1), sm.Gaussian(), sm.GLSMean()],
    "92f81d5387a8f1df": [
        sm.PoweredExponential(),
        sm.RationalQuadratic(),
        sm.Estimator(sm.Cosine(2), mean=abs),
    ],
    "e700e0140eaada70": [baselines.PACE(), baselines.DHHK(), baselines.DescaryPanaretos()],
    "9f582c6d811da164": [baselines.ZhangChen(), baselines.LinWang()],
}
DIGESTS_OF_0_2_0 = {
    "745a316570e88ea5": sm.presets.default(),
    "dd07d68ec3b4f697": sm.presets.default(periodic=True),
    "76d9779c2a42480d": [
        baselines.CanonicalCompletion(),
        baselines.ZhouMueller(),
        baselines.MixedModel(),
    ],
    "0602b22b474ae271": [sm.Matern() + sm.RationalQuadratic(), sm.Decay(), sm.PenalizedMean()],
}
DIGESTS = DIGESTS_OF_0_1_0 | DIGESTS_OF_0_2_0


@pytest.mark.parametrize(("digest", "parts"), DIGESTS.items(), ids=list(DIGESTS))
def test_the_digests_of_built_in_parts_hold(digest, parts):
    assert fingerprint(parts) == digest


def test_a_later_field_counts_once_it_is_set():
    assert fingerprint(sm.PilotDistance(weighted=False)) != fingerprint(sm.PilotDistance())


def test_a_study_of_the_former_default_resumes_and_says_so(tmp_path):
    path, scenarios = tmp_path / "study.jsonl", {"s": sm.study.paper_scenario(n=30)}
    sm.study.run({"mine": default_of_0_1_0()}, scenarios, 1, checkpoint=path)
    before = path.read_text()
    assert json.loads(before.splitlines()[0])["estimators"] == {"mine": "9652a2591f236974"}
    with pytest.raises(ValueError, match="'mine' is different"):
        sm.study.run({"mine": sm.presets.default(periodic=True)}, scenarios, 2, checkpoint=path)
    with pytest.warns(sm.exceptions.SnipmodWarning, match="default of an earlier release"):
        sm.study.run({"mine": sm.presets.default()}, scenarios, 2, checkpoint=path)
    assert path.read_text().startswith(before)
    assert len(path.read_text().splitlines()) == 3
