import functools
import os
import subprocess
import sys

import attrs
import numpy as np
import pytest

from snipmod import study
from snipmod.study.fingerprints import fingerprint

SCENARIO = study.Scenario(covariance=np.minimum, n=5, name="brownian")
LOG = {}


@attrs.frozen
class Level:
    variance: float = 1.0

    def fit(self, data):
        if LOG["fits"] == LOG["interrupt"]:
            raise KeyboardInterrupt
        LOG["fits"] += 1
        if self.variance < 0:
            raise ValueError("two\nlines")
        return study.Scenario(mean=lambda t: data.values[0], covariance=lambda s, t: self.variance)


@pytest.fixture
def run(tmp_path):
    def run(interrupt=None, **changes):
        LOG.update(fits=0, interrupt=interrupt)
        arguments = {"estimators": {"a": Level()}, "scenarios": SCENARIO, "replicates": 6}
        return study.run(**arguments | {"checkpoint": run.path} | changes).records

    run.path = tmp_path / "new folder" / "study.jsonl"
    return run


def test_an_interrupted_study_does_only_what_is_missing(run):
    expected = run(checkpoint=None)
    with pytest.raises(KeyboardInterrupt):
        run(interrupt=4)
    assert (run(), LOG["fits"]) == (expected, 2)
    assert (run(replicates=3), LOG["fits"]) == (expected[:3], 0)
    assert (run(replicates=7)[:6], LOG["fits"]) == (expected, 1)


def test_failures_are_restored(run):
    run(estimators=Level(-1))
    assert [r.failure for r in run(estimators=Level(-1))] == ["ValueError: two\nlines"] * 6
    assert LOG["fits"] == 0


@pytest.mark.parametrize(("kept", "redone"), [(-1, 0), (-30, 1), (10, 6), (0, 6)])
def test_a_torn_write_costs_only_its_own_fit(run, kept, redone):
    expected = run()
    run.path.write_bytes(run.path.read_bytes()[:kept])
    assert (run(), LOG["fits"]) == (expected, redone)
    assert (run(), LOG["fits"]) == (expected, 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "the seed was 0"),
        ({"estimators": {"a": Level(2.0)}}, "estimator 'a' is different"),
        ({"estimators": {"b": Level()}}, "'a' is missing; estimator 'b' is new"),
        *(
            ({"scenarios": attrs.evolve(SCENARIO, **change)}, "scenario 'brownian' is different")
            for change in [
                {"n": 6},
                {"mean": np.sin},
                {"covariance": np.multiply},
                {"signal_to_noise": 3},
                {"design": study.Windows(0.3)},
                {"process": study.Skewed()},
            ]
        ),
    ],
)
def test_another_study_is_refused_and_the_file_is_kept(run, changes, message):
    run(replicates=1)
    before = run.path.read_bytes()
    with pytest.raises(ValueError, match=message):
        run(**changes)
    assert run.path.read_bytes() == before


def test_another_kind_of_file_is_left_alone(run, tmp_path):
    (tmp_path / "data.csv").write_text("id,t,y")
    with pytest.raises(ValueError, match="not a study's checkpoint"):
        run(checkpoint=tmp_path / "data.csv")
    assert (tmp_path / "data.csv").read_text() == "id,t,y"


CELL = """
import attrs, numpy as np
POWER = 2
def helper(x): return x ** POWER + (x in {"p", "q", "r"})
@attrs.frozen
class Mine:
    weights: object
    def fit(self, data): return helper(data.size) + 1
mine = Mine({"w": np.arange(2000), "f": lambda t: 0 * t, "rng": np.random.default_rng(1)})
"""


def digest(cell):
    namespace = {"__name__": "__main__"}
    exec(cell, namespace)
    return fingerprint(namespace["mine"])


@pytest.mark.parametrize(
    "edit",
    [("= 2", "= 3"), ("+ 1", "- 1"), ("**", "*"), ("2000", "2001"), ("0 *", "1 *"), ("(1)", "(2)")],
)
def test_edits_in_a_notebook_are_noticed(edit):
    assert digest(CELL.replace(*edit)) != digest(CELL)


def test_comments_and_unrelated_variables_are_not_edits():
    assert digest(f"# a comment\nsize = 3\n{CELL}") == digest(CELL)


def test_closures_and_partials_are_told_apart():
    def times(k):
        return lambda t: k * t

    values = [
        times(1),
        times(2),
        functools.partial(max, 1),
        functools.partial(max, 2),
        np.sin,
        np.cos,
    ]
    assert len(set(map(fingerprint, values))) == 6


def test_a_later_run_of_python_recognises_the_estimator():
    code = f"{CELL}\nfrom snipmod.study.fingerprints import fingerprint\nprint(fingerprint(mine))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONHASHSEED": "7"}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output.strip() == digest(CELL)
