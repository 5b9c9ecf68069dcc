import numpy as np
import pytest

from snipmod.datasets import load_wages


def test_wages_are_the_published_panel():
    data = load_wages()
    assert data.subjects.tolist() == list(range(1, 533))
    assert set(data.counts) == {10}
    assert data.domain == (22, 60)
    assert (data.names.time, data.names.value) == ("age", "log wage")
    assert data.values.mean() == pytest.approx(2.609436, abs=1e-6)
    assert data.times.mean() == pytest.approx(38.918233, abs=1e-6)


def test_repeated_ages_are_kept_as_documented():
    repeats = np.array([10 - len(set(man.times)) for man in load_wages()])
    assert (np.count_nonzero(repeats), repeats.sum()) == (202, 297)
