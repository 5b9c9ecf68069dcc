import datetime as dt
import subprocess
import sys
from pathlib import Path
from zoneinfo import ZoneInfo

import attrs
import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pytest

import snipmod as sm
from snipmod import plot
from snipmod.model.surfaces import combine

TOKYO = dt.datetime(2021, 3, 1, tzinfo=ZoneInfo("Asia/Tokyo"))


def refit(wages, convert, names=("id", "time", "value")):
    data = wages.take(slice(80))
    times = [convert(age - data.times.min()) for age in data.times]
    columns = np.repeat([f"${k}_$" for k in data.subjects], data.counts), times, data.values
    data = sm.Snippets.from_frame(dict(zip(names, columns, strict=True)), *names)
    return data, sm.Estimator(sm.Legendre(2)).fit(data)


def test_every_plot_takes_dates_and_names_that_are_bad_formulas(wages):
    names = "$who^$", "$when_$", "$cost_$"
    data, fit = refit(wages, lambda x: dt.date(2020, 1, 1) + dt.timedelta(weeks=x), names)
    settings, figure = dict(plt.rcParams), plt.figure(figsize=(12, 9), dpi=30)
    calls = [
        (plot.snippets, data),
        (plot.design, data),
        (plot.mean, fit),
        (plot.prediction, fit, data, "$1_$"),
        (plot.covariance, fit),
        (plot.correlation, fit),
        (plot.uncertainty, fit),
        (plot.components, fit),
        (plot.modes, fit),
    ]
    for k, (function, *arguments) in enumerate(calls):
        ax = figure.add_subplot(3, 4, k + 1)
        assert function(*arguments, ax=ax) is ax
        assert ax.get_xlabel() == "$when_$"
        assert ax.get_xlim() == pytest.approx(mdates.date2num(data.domain), abs=7)
    plot.covariance(fit, kind="surface", ax=figure.add_subplot(3, 4, 12, projection="3d"))
    figure.canvas.draw()  # this is where mathtext would fail
    assert figure.axes[0].get_ylabel() == "$cost_$"
    assert plt.get_fignums() == [figure.number]
    assert dict(plt.rcParams) == settings


def test_dates_are_shown_in_their_own_zone(wages):
    _, fit = refit(wages, lambda x: TOKYO + dt.timedelta(minutes=10 * x))
    ax = plot.covariance(fit)
    assert ax.get_xlim()[0] == pytest.approx(mdates.date2num(TOKYO), abs=1e-6)
    assert "02:00" in [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize("unit", ["days", "hours", "seconds"])
def test_durations_are_numbers_in_a_fitting_unit(wages, unit, labelled):
    _, fit = refit(wages, lambda x: dt.timedelta(**{unit: x}))
    ax = plot.mean(fit)
    assert ax.get_xlabel() == f"time ({unit})"
    assert labelled(ax, "mean").get_xdata()[-1] == pytest.approx(np.ptp(wages.times[:800]))


def test_the_overview_works_without_data_and_without_variance(fit, wages):
    flat = attrs.evolve(fit.estimate, surface=combine([fit.estimate.surface], [0.0]))
    loaded = attrs.evolve(fit, estimate=flat, sample=None, procedure=None)
    titles = [ax.get_title() for ax in loaded.plot().axes]
    assert titles[0::2] == ["Mean", "No components: the covariance is zero"]
    titles = [ax.get_title() for ax in loaded.plot(wages.take([0])).axes]
    assert titles[:2] == ["Data and mean", "Design: 45 pairs of visits"]


def test_matplotlib_is_needed_only_on_use():
    code = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from snipmod import datasets, plot\n"
        "plot.design(datasets.load_wages())"
    )
    root = Path(__file__).parents[2]
    run = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True)
    assert 'the "plot" extra' in run.stderr.splitlines()[-1]
