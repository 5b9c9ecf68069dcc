"""Format 2: fits and draws with covariates."""

import io
import json
from pathlib import Path

import attrs
import numpy as np
import pytest

import snipmod as sm
from snipmod.storage import archive
from snipmod.study import Groups, Numeric, Scenario

T, GIVEN = np.linspace(0, 1, 7), {"site": "b", "dose": 2}
COVARIATES = {"site": Groups({"a": 0, "b": np.sqrt, "c": 1}), "dose": Numeric(0.5)}
DATA = Scenario(covariance=np.minimum, n=60, covariates=COVARIATES).sample(0)
MODEL = sm.Estimator(sm.Legendre(2))


def saved(thing):
    thing.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def altered(file, header=(), arrays=()):
    content = dict(np.load(file))
    content["header"] = json.dumps(json.loads(content["header"].item()) | dict(header))
    np.savez(file := io.BytesIO(), **content | dict(arrays))
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("mean", [None, sm.GLSMean(periodic=True)])
def test_a_fit_loads_whole_and_saves_again(mean):
    fit = attrs.evolve(MODEL, mean=mean).fit(DATA)
    loaded = sm.load(saved(sm.load(saved(fit))))
    for result in (
        lambda x: x.mean(T, GIVEN),
        lambda x: x.predict(DATA, T).mean,
        lambda x: x.log_likelihood(DATA),
        lambda x: np.array(x.contrast(T, GIVEN).interval(simultaneous=True)),
        lambda x: np.array(x.covariance_bounds(T, T)),
    ):
        assert result(loaded) == pytest.approx(result(fit), abs=1e-6)
    assert loaded.summary() == fit.summary()


def test_draws_load_whole():
    draws = MODEL.fit(DATA).bootstrap(4)
    loaded = sm.load(saved(draws))
    assert loaded.mean(T, GIVEN) == pytest.approx(draws.mean(T, GIVEN))
    assert loaded.predict(DATA, T).std == pytest.approx(draws.predict(DATA, T).std)
    assert sm.load(saved(loaded[2])).mean(T, GIVEN) == pytest.approx(draws.mean(T, GIVEN)[2])


def test_a_constant_covariate():
    with pytest.warns(sm.DataWarning, match="constant"):
        fit = MODEL.fit(DATA.with_covariates({"x": np.ones(60)}))
    assert sm.load(saved(fit)).summary() == fit.summary()


def test_a_reader_of_format_1_refuses_covariates_and_nothing_else():
    with pytest.raises(ValueError, match="version 2, from a newer snipmod"):
        archive.read(saved(MODEL.fit(DATA)), newest=1)
    assert archive.read(saved(MODEL.fit(DATA.with_covariates([]))), newest=1)[0]["version"] == 1


def test_a_file_may_use_any_of_the_known_extensions(monkeypatch):
    monkeypatch.setattr(archive, "EXTENSIONS", ["a", "b", "c"])
    for used in ["b"], ["c", "a"], ["a", "d"], "a", None:
        archive.write(file := io.BytesIO(), 2, {"extensions": used}, {})
        file.seek(0)
        if used in (["b"], ["c", "a"]):
            assert archive.read(file, newest=2)[0]["extensions"] == used
        else:
            with pytest.raises(ValueError, match="from a newer"):
                archive.read(file, newest=2)


def test_format_1_opens_as_a_fit_without_covariates():
    fit = sm.load(Path(__file__).parent / "fixtures" / "version_1.npz")
    assert np.array_equal(fit.mean(fit.grid(3), given={}), fit.mean(fit.grid(3)))
    with pytest.raises(ValueError, match="made without covariates"):
        fit.mean(fit.grid(3), GIVEN)


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 3}, {}, "version 3, from a newer"),
        ({"extensions": ["covariates", "other"]}, {}, "from a newer"),
        ({"covariates": []}, {}, "damaged"),
        ({"covariates": [{"name": "x", "levels": ["a", "a"], "counts": [1, 1]}]}, {}, "damaged"),
        ({}, {"effects/coefficients": np.zeros((2, 25))}, "damaged"),
        ({}, {"effects/root": np.full((3, 25, 4), np.nan)}, "damaged"),
    ],
)
def test_newer_and_damaged_files(header, arrays, message):
    with pytest.raises(ValueError, match=message):
        sm.load(altered(saved(MODEL.fit(DATA)), header, arrays))
