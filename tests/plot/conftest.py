import matplotlib.pyplot as plt
import pytest

import snipmod as sm


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def wages():
    return sm.datasets.load_wages()


@pytest.fixture(scope="session")
def fit(wages):
    return sm.Estimator(sm.Legendre(4), sm.Roughness(1e-4)).fit(wages)


@pytest.fixture
def labelled():
    """Find the one artist that has this entry in the legend."""

    def find(ax, label):
        (artist,) = (child for child in ax.get_children() if child.get_label() == label)
        return artist

    return find
