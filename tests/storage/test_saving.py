import io
import json
import pickle
import sys
import zipfile

import attrs
import autograd.numpy as anp
import numpy as np
import pytest
from known_fits import SMOOTH, columns, known, snippets
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import snipmod as sm
from snipmod import baselines, plot
from snipmod._runtime import limits
from snipmod.data.sample import Sample
from snipmod.io import load

DATA, T = snippets(), np.linspace(10, 30, 23)
PLAIN = sm.Estimator(sm.Legendre(3), mean=np.zeros_like)


def with_own_parts():
    @attrs.frozen
    class Monomials(sm.Basis):
        size: int

        def evaluate(self, t):
            return anp.stack([t**k for k in range(self.size)], axis=-1)

    family = sm.Semiparametric(lambda s, t, p: 1 / (1 + ((s - t) / p[0]) ** 2))
    members = [
        sm.Estimator(Monomials(6), sm.Roughness(1e-4), mean=lambda t: np.sin(t / 4)),
        sm.Estimator(Monomials(2), family=family, mean=lambda t: np.abs(t - 17) / 10),
    ]
    return sm.Average(members, folds=2)


PROCEDURES = {
    "default": sm.presets.default,
    "own parts": with_own_parts,
    "search": lambda: sm.Search(
        attrs.evolve(PLAIN, family=sm.Semiparametric()),
        {"family.correlation.smoothness": [0.5, np.inf], "basis": [sm.Legendre(1), sm.Fourier(3)]},
    ),
    "rival": baselines.PACE,
}


def assert_same(loaded, fit, data=DATA, t=T):
    for result in (
        lambda f: f.mean(t),
        lambda f: f.covariance(t),
        lambda f: f.predict(data, t).mean,
        lambda f: f.predict(data, t).std,
        lambda f: f.fpca(2).scores(data),
        lambda f: f.log_likelihood(data),
    ):
        assert_allclose(result(loaded), result(fit), rtol=1e-10, atol=1e-10)
    assert_allclose(loaded.draw(t, seed=0), fit.draw(t, seed=0), atol=1e-5)
    assert loaded.summary() == fit.summary()
    for name in ("noise_variance", "domain", "names", "backend", "certificate"):
        assert getattr(loaded, name) == getattr(fit, name)
    assert loaded.estimate.weights == fit.estimate.weights
    assert (loaded.parameters, loaded.history) == (fit.parameters, fit.history)
    assert_allclose(loaded.basis(t), fit.basis(t), atol=1e-8)
    assert_array_equal(loaded.coefficients, fit.coefficients)


@pytest.mark.parametrize("name", PROCEDURES)
def test_a_loaded_fit_does_what_the_original_did(name, tmp_path):
    fit = PROCEDURES[name]().fit(DATA)
    fit.save(tmp_path / "first")
    loaded = load(tmp_path / "first")
    assert_same(loaded, fit)
    assert loaded.chosen == repr(fit.chosen)
    loaded.save(tmp_path / "second")
    assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()

    unpickled = pickle.loads(pickle.dumps(fit))
    assert_same(unpickled, fit)
    assert unpickled.procedure == (None if name == "own parts" else fit.procedure)
    if name == "search":
        assert loaded.estimate.landscape.grid == fit.estimate.landscape.grid
        assert_array_equal(loaded.estimate.landscape.scores, fit.estimate.landscape.scores)
        assert plot.landscape(loaded, ax=Figure().subplots()).has_data()


@pytest.fixture(scope="module")
def fit():
    return PLAIN.fit(DATA)


@pytest.fixture(scope="module")
def content(fit):
    fit.save(file := io.BytesIO())
    return file.getvalue()


def test_a_loaded_fit_pickles_and_has_bounds_but_no_bootstrap(fit, content):
    loaded = pickle.loads(pickle.dumps(load(io.BytesIO(content))))
    assert_allclose(loaded.covariance_bounds(T[::5]), fit.covariance_bounds(T[::5]), atol=1e-8)
    with pytest.raises(ValueError, match="data"):
        loaded.bootstrap()


def test_dates_and_names_are_kept(tmp_path):
    import pandas as pd

    table = pd.DataFrame(columns(DATA)).rename(columns={"y": 'größe "cm"'})
    table["age"] = pd.Timestamp("2021-03-10", tz="Europe/Paris") + table["age"] * pd.Timedelta("1D")
    data = sm.Snippets.from_frame(table, *table)
    fit = attrs.evolve(PLAIN, mean=lambda t: 0).fit(data)
    fit.save(tmp_path / "fit.npz")
    assert_same(load(tmp_path / "fit.npz"), fit, data, fit.grid(7))


def test_a_fit_whose_data_are_elsewhere_is_saved_without_evidence(fit):
    class Remote(Sample):
        @property
        def blocks(self):
            raise TypeError("The blocks are on a cluster.")

    attrs.evolve(fit, sample=Remote((), fit.units, 0)).save(file := io.BytesIO())
    loaded = load(io.BytesIO(file.getvalue()))
    assert_same(loaded, fit)
    with pytest.raises(ValueError, match="Covariance bounds need"):
        loaded.covariance_bounds(T)


@pytest.mark.parametrize("name", ["fit", "fit.v2", "fit.npz", "x" * 255])
def test_exactly_the_given_path_is_written(name, tmp_path):
    known(SMOOTH).save(str(tmp_path / name))
    (tmp_path / "ordinary").touch()
    assert {path.name for path in tmp_path.iterdir()} == {name, "ordinary"}
    assert (tmp_path / name).stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_links_and_permissions_survive_a_save(tmp_path):
    (target := tmp_path / "target").touch(mode=0o600)
    (link := tmp_path / "link").symlink_to(target)
    known(SMOOTH).save(link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert load(target).domain == (10, 30)


def test_a_write_protected_file_is_not_replaced(tmp_path):
    (path := tmp_path / "fit").write_text("old")
    path.chmod(0o444)
    (link := tmp_path / "link").symlink_to(path)
    for place in path, link:
        with pytest.raises(PermissionError, match="write-protected"):
            known(SMOOTH).save(place)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old", "old"]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    known(SMOOTH).save("~/fit")
    assert load("~/fit").domain == load(tmp_path / "fit").domain == (10, 30)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(stream, *_, **__):
        stream.write(b"half")
        raise OSError("No space left")

    (path := tmp_path / "fit").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match="No space"):
        known(SMOOTH).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_bad_places(tmp_path):
    with pytest.raises(FileNotFoundError, match="folder of .*absent.* does not exist"):
        known(SMOOTH).save(tmp_path / "absent" / "fit")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        known(SMOOTH).save(tmp_path)
    with pytest.raises(TypeError, match="binary mode"):
        known(SMOOTH).save(io.StringIO())
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent")


def altered(content, header=(), **arrays):
    members = dict(np.load(io.BytesIO(content)))
    members["header"] = json.dumps(json.loads(members["header"].item()) | dict(header))
    kept = {name: array for name, array in (members | arrays).items() if array is not None}
    np.savez(file := io.BytesIO(), **kept)
    return io.BytesIO(file.getvalue())


def test_a_truncated_file(content):
    for length in [0, 1, 4, *range(30, len(content), 9973), len(content) - 1]:
        with pytest.raises(ValueError, match="truncated or damaged"):
            load(io.BytesIO(content[:length]))


def test_a_changed_byte_is_noticed_or_harmless():
    known(SMOOTH).save(file := io.BytesIO())
    original, noticed = load(io.BytesIO(file.getvalue())), 0
    for place in range(0, file.tell(), 11):
        damaged = bytearray(file.getvalue())
        damaged[place] ^= 0x55
        try:
            loaded = load(io.BytesIO(damaged))
        except ValueError:
            noticed += 1
        else:
            assert_array_equal(loaded.covariance(T), original.covariance(T))
            assert_array_equal(loaded.mean(T), original.mean(T))
    assert noticed > 100


def test_foreign_files(content):
    np.savez(other := io.BytesIO(), x=np.ones(3))
    texts = [b"id,age\n1,2\n", pickle.dumps([1]), other.getvalue()]
    for file in [*map(io.BytesIO, texts), altered(content, {"format": "other"})]:
        with pytest.raises(ValueError, match="not a snipmod fit"):
            load(file)


def test_a_newer_file(content):
    with pytest.raises(ValueError, match="version 2, from a newer snipmod"):
        load(altered(content, {"version": 2}))


def test_nothing_in_a_file_is_run_or_imported(content, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    with pytest.raises(ValueError, match="holds object, which is never loaded"):
        load(altered(content, pairs=np.array([Marker()])))
    with pytest.raises(ValueError, match="unknown form 'this.s'"):
        load(altered(content, {"terms": [{"form": "this.s", "weight": 1}]}))
    load(altered(content, {"backend": "this", "chosen": "this.s"})).mean_frame()
    assert not (tmp_path / "ran").exists()
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"noise": -1}, {}, "noise is -1"),
        ({"terms": []}, {}, "no terms"),
        ({"notes": [[1, 2]]}, {}, "should be text"),
        ({"version": "1"}, {}, "its version is '1'"),
        ({"parameters": [["range", 1, "left"]]}, {}, "unknown limit 'left'"),
        ({"history": [[1, 2, 3]]}, {}, ""),
        ({"time": None}, {}, ""),
        ({}, {"mean/edges": None}, "lacks 'mean/edges'"),
        ({}, {"mean/edges": np.linspace(1, 0, 5)}, "do not rise"),
        ({}, {"terms/0/matrix": np.eye(2)}, "does not match"),
        ({}, {"terms/0/matrix": np.full((3, 3), np.nan)}, "not finite"),
        ({}, {"evidence/score": np.ones(2)}, "score must be"),
    ],
)
def test_contents_that_make_no_sense(content, header, arrays, message):
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        load(altered(content, header, **arrays))


def test_an_array_that_claims_a_terabyte_is_not_allocated():
    with (
        zipfile.ZipFile(file := io.BytesIO(), "w") as zipped,
        zipped.open("header.npy", "w") as npy,
    ):
        claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(npy, claim)
    with pytest.raises(ValueError, match="does not have the size that it states"):
        load(io.BytesIO(file.getvalue()))


def test_the_size_limit_counts_unpacked_bytes(fit, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    np.savez_compressed(file := io.BytesIO(), header="{}", zeros=np.zeros(100_000))
    assert file.tell() < 100_000
    with pytest.raises(ValueError, match="too large.*limit for a saved fit is 100,000 bytes"):
        load(io.BytesIO(file.getvalue()))
    with pytest.raises(ValueError, match="fit is too large"):
        fit.save(io.BytesIO())
