import re
import warnings

import attrs
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import snipmod as sm
from snipmod import study
from snipmod.data.sample import Sample
from snipmod.results.checks import wild
from snipmod.results.checks.excerpt import Excerpt

FIXED = sm.Estimator(sm.Legendre(3), sm.Roughness(1e-4))
COHORT = study.Scenario(
    mean=lambda age: 18 + age / 5,
    covariance=lambda s, t: 1 + 0.01 * (s - 14) * (t - 14),
    domain=(8, 20),
    design=study.Windows(0.3),
    noise_variance=0.1,
)
DESIGNS = {
    "scattered": COHORT.design,
    "waves": study.RegularGrid(9, 5),
    "dense": study.Dense(1, 20),
}
EACH_DESIGN = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


def table(seed=0, **fields):
    """A cohort whose labels are not its positions."""
    data = attrs.evolve(COHORT, **fields).sample(seed)
    labels = [f"s{7 * k}" for k in data.subjects.repeat(data.counts)]
    return pd.DataFrame({"id": labels, "age": data.times, "y": data.values})


def snippets(frame):
    return sm.Snippets.from_frame(frame, subject="id", time="age", value="y")


def said(frame, procedure=FIXED, **covariates):
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = snippets(frame)
        procedure.fit(data.with_covariates(covariates) if covariates else data)
    # The collector may tidy up after an earlier fit to Dask partitions at any moment.
    return [str(warning.message) for warning in caught if warning.category is not ResourceWarning]


def named(message):
    """The subject, time and value of each row that a message names."""
    return set(re.findall(r"id (\w+) at age (\S+) \(y (\S+)\)", message))


def rows_of(frame):
    return {(label, f"{t:.12g}", f"{y:.10g}") for label, t, y in frame.itertuples(index=False)}


def slipped(frame, rows=(137,)):
    return frame.assign(y=frame.y.mask(frame.index.isin(rows), 10 * frame.y))


@EACH_DESIGN
@pytest.mark.parametrize(
    "change",
    [lambda y: 10 * y, lambda y: y / 10, np.negative, lambda y: 0.0, lambda y: -999.0],
    ids=["times 10", "over 10", "sign", "code 0", "code -999"],
)
@pytest.mark.parametrize("rows", [[0], [31, 32, 200, 411]], ids=["one", "a few"])
def test_exactly_the_wild_values_are_named(design, change, rows):
    frame = table(design=design)
    frame.loc[rows, "y"] = change(frame.y[rows])
    (message,) = said(frame)
    assert message.startswith("Wild values")
    assert named(message) == rows_of(frame.loc[rows])


def test_a_value_that_is_wild_only_for_its_subject():
    frame = table(noise_variance=1e-4, design=DESIGNS["waves"])
    row = frame.y[frame.age == 14].idxmin()
    frame.loc[row, "y"] = frame.y[frame.age == 14].median()
    (message,) = said(frame)
    assert named(message) == rows_of(frame.loc[[row]])


def test_one_replicate_that_disagrees_with_its_fellows():
    frame = pd.concat([table(noise_variance=0)] * 3, ignore_index=True)
    frame["y"] += np.random.default_rng(0).normal(0, 0.01, len(frame))
    frame.loc[90, "y"] += 1
    (message,) = said(frame)
    assert named(message) == rows_of(frame.loc[[90]])


def test_many_codes_are_counted_and_do_not_hide_each_other():
    frame = table()
    frame.loc[::10, "y"] = 999.0
    (message,) = said(frame)
    assert f"Found {len(frame[::10])} values" in message
    assert named(message) < rows_of(frame[::10])


def test_a_wild_time_is_named():
    frame = table()
    frame.loc[40, "age"] = 99.0
    assert any(
        m.startswith("Wild times") and named(m) == rows_of(frame[40:41]) for m in said(frame)
    )


def test_a_date_is_named_as_a_date():
    frame = slipped(table(design=DESIGNS["waves"]))
    frame["age"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(2 * frame.age, "D")
    (message,) = said(frame)
    assert f"id {frame.id[137]} at age {frame.age[137].date()} (" in message


@EACH_DESIGN
@pytest.mark.parametrize("step", [0, 0.1])
@pytest.mark.parametrize("share", [0.1, 1])
def test_rows_entered_twice_are_counted_and_named(design, step, share):
    frame = table(design=design, recording=study.Recording(step=step))
    copies = frame.sample(frac=share, random_state=0)
    (message,) = said(pd.concat([frame, copies]))
    assert message.startswith(f"Duplicate rows. Found {len(copies):,} rows")
    assert named(message)
    assert named(message) < rows_of(copies)


def test_one_row_entered_twice():
    frame = table()
    (message,) = said(pd.concat([frame, frame[50:51]]))
    assert named(message) == rows_of(frame[50:51])


def test_copies_that_were_rounded():
    frame = table()
    (message,) = said(pd.concat([frame, frame[::5].round({"y": 1})]))
    assert message.startswith("Duplicate rows")


def test_a_subject_under_two_labels_but_not_a_resample():
    frame = table()
    (message,) = said(pd.concat([frame, frame[frame.id == "s21"].assign(id="again")]))
    assert message.startswith("Duplicate subjects")
    assert {label for label, _, _ in named(message)} == {"s21", "again"}
    resample = snippets(frame).take(np.random.default_rng(0).integers(150, size=150))
    assert "duplicate" not in FIXED.fit(resample).summary()


def bump(age):
    return 8 * np.exp(-(((age - 15) / 0.3) ** 2))


def test_a_missed_peak_is_located_and_measured():
    frame = table(n=600)
    frame["y"] += bump(frame.age)
    (message,) = said(frame, attrs.evolve(FIXED, mean=COHORT.mean))
    age, percent = re.search(r"^Mean misfit.* near age (\S+), .* up (\d+)%", message).groups()
    share = np.mean(bump(frame.age) ** 2) / np.mean((frame.y - COHORT.mean(frame.age)) ** 2)
    assert float(age) == pytest.approx(15, abs=0.2)
    assert int(percent) / 100 == pytest.approx(share, abs=0.07)
    assert not said(frame, attrs.evolve(FIXED, mean=sm.GLSMean()))


def test_a_ripple_that_passes_for_noise():
    """It is small beside the differences between subjects, and large beside the noise."""
    frame = table(noise_variance=0.01, design=study.Dense(0.3, 8))
    frame["y"] += 0.3 * np.sin(8 * frame.age)
    (message,) = said(frame, attrs.evolve(FIXED, mean=COHORT.mean))
    assert message.startswith("Mean misfit")
    assert "variance around it" not in message


SOUND = {
    "Gaussian": {},
    "few subjects": {"n": 12},
    "no noise": {"noise_variance": 0},
    "whole numbers": {"recording": study.Recording(step=1)},
    "t3 noise": {"recording": study.Recording(noise_df=3)},
    "t3 curves": {"process": study.HeavyTailed(3)},
    "t4 both": {"process": study.HeavyTailed(4), "recording": study.Recording(noise_df=4)},
}


@pytest.mark.parametrize("fields", SOUND.values(), ids=SOUND)
def test_sound_data_are_seldom_warned_of(fields):
    frames = (table(seed, design=d, **fields) for seed in range(5) for d in DESIGNS.values())
    assert sum(bool(said(frame)) for frame in frames) <= 1


@pytest.mark.parametrize(("sd", "digits"), [(0.3, 8), (0.3, 1), (0.3, 0), (0.02, 1)])
@EACH_DESIGN
def test_honest_replicates_are_no_duplicates(design, sd, digits):
    frame = pd.concat([table(noise_variance=0, design=design)] * 2)
    frame["y"] = (frame.y + np.random.default_rng(0).normal(0, sd, len(frame))).round(digits)
    assert not said(frame)


def test_the_chance_of_a_gap_is_near_that_of_the_true_tail():
    """Given the second largest of many, the largest follows the tail beyond it."""
    below = stats.t(4).isf((np.arange(2, 2000) - 0.5) / 4000)
    for gap in 2, 4:
        exact = stats.t(4).sf(gap * below[0]) / stats.t(4).sf(below[0])
        assert 0.5 < wild._chance(gap * below[0], 1, below) / exact < 2.5


PROCEDURES = {
    "default": sm.presets.default(),
    "lwz": sm.presets.lwz(),
    "search": sm.Search(FIXED, {"basis.size": [2, 3]}, by=sm.CrossValidation(folds=3)),
    "average": sm.Average([FIXED, sm.Estimator(sm.Legendre(2))]),
    "rival": sm.baselines.PACE(),
}


@pytest.mark.parametrize("procedure", PROCEDURES.values(), ids=PROCEDURES)
def test_every_procedure_warns_once_from_the_callers_line_and_keeps_every_row(procedure):
    frame = table(n=60)
    data = snippets(pd.concat([slipped(frame), frame[:20]]))
    with pytest.warns(sm.DataWarning) as caught:
        fit = procedure.fit(data)
    assert [str(w.message).split(".")[0] for w in caught] == ["Wild values", "Duplicate rows"]
    assert {warning.filename for warning in caught} == {__file__}
    assert fit.support.observations == len(frame) + 20


def test_a_finding_stays_in_the_summary_and_is_not_repeated(tmp_path):
    frame = slipped(table())
    with pytest.warns(sm.DataWarning, match="Wild values"):
        fit = FIXED.fit(snippets(frame))
    with warnings.catch_warnings(action="error"):
        fit.bootstrap(20, seed=0)
        fit.save(tmp_path / "fit.npz")
        note = dict(sm.load(tmp_path / "fit.npz").summary().rows)["wild values"]
    assert note == "1 value far out of line with the rest"


@pytest.mark.parametrize("scale", [1e-6, -1e6])
def test_units_and_order_change_no_finding(scale):
    frame = slipped(table(), [5, 300])
    other = frame.assign(age=365 * frame.age - 50, y=scale * (frame.y + 100))[::-1]
    (message,) = said(other)
    assert {label for label, _, _ in named(message)} == set(frame.id[[5, 300]])


def test_large_data_are_read_in_part_and_still_show_one_wild_value():
    frame = table(n=12_000)
    assert not said(frame)
    assert len(Excerpt.of(Sample.of(snippets(frame)), np.zeros_like)) < len(frame) / 4
    frame = slipped(frame, [33_333])
    values, copies = said(pd.concat([frame, frame[::100]]))
    assert named(values) == rows_of(frame.loc[[33_333]])
    assert named(copies)
    assert named(copies) < rows_of(frame[::100])


def test_precise_replicates_do_not_make_changes_between_visits_wild():
    for seed in range(3):
        frame = pd.concat([table(seed, n=1500, noise_variance=0, design=DESIGNS["waves"])] * 3)
        frame["y"] += np.random.default_rng(seed).normal(0, 1e-3, len(frame))
        frame["y"] += np.sin(frame.age) * (frame.id.str.len() + frame.index // 5 % 7) / 4
        assert not any(message.startswith("Wild") for message in said(frame))


def test_on_dask_partitions_the_time_and_the_value_identify_a_row():
    frame = slipped(table())
    values, copies = said(dd.from_pandas(pd.concat([frame, frame[:20]]), 3, sort=False))
    assert f"at age {frame.age[137]:.12g} (y {frame.y[137]:.10g})" in values
    assert copies.startswith("Duplicate rows. Found 20 rows")


@pytest.mark.parametrize(
    "entered",
    [lambda inches: inches, lambda inches: 2.54 * inches, lambda inches: (2.54 * inches).round(1)],
    ids=["as it is", "converted", "rounded again"],
)
def test_rows_entered_in_two_units(entered):
    cm = table().eval("y = 7 * y")
    copies = cm[::3].assign(y=entered((cm.y / 2.54).round(1)))
    messages = said(pd.concat([cm.round({"y": 1}), copies]))
    assert any(m.startswith(f"Duplicate rows. Found {len(copies)} rows") for m in messages)


def test_honest_replicates_in_two_units_are_no_duplicates():
    cm = table(noise_variance=0).eval("y = 7 * y")
    first, second = cm.y.to_numpy() + np.random.default_rng(0).normal(0, 0.3, (2, len(cm)))
    both = cm.assign(y=first.round(1)), cm.assign(y=2.54 * (second / 2.54).round(1))
    assert not said(pd.concat(both))


@pytest.mark.parametrize("arms", [2, 3])
def test_arms_that_each_number_their_subjects_from_one(arms):
    frame = pd.concat([table(seed, n=25, design=study.RegularGrid(4, 4)) for seed in range(arms)])
    (message,) = said(frame)
    assert message.startswith("Reused labels")
    assert named(message)
    assert named(message) < rows_of(frame)


def said_of(**covariates):
    return said(table(n=len(*covariates.values())), **covariates)


@pytest.mark.parametrize(("n", "wrong"), [(20, -99), (150, 250), (150, 999), (5000, 9999)])
def test_a_wild_covariate_is_named_with_its_subject(n, wrong):
    bmi = np.random.default_rng(0).normal(25, 4, n)
    bmi[11] = wrong
    (message,) = said_of(bmi=bmi)
    assert message.startswith("Wild covariate")
    assert f"others: id s77 (bmi {wrong})." in message


def test_a_skewed_covariate_is_seldom_wild():
    incomes = np.random.default_rng(0).lognormal(10, 1.5, (20, 50))
    assert sum(bool(said_of(income=income)) for income in incomes) <= 1
    assert not said_of(rare=np.arange(50) // 48)


@pytest.mark.parametrize("slip", ["New york", "New York ", "NewYork", "New\xa0York"])
def test_levels_that_differ_only_in_case_or_spacing_are_named(slip):
    (message,) = said_of(site=["New York", "York"] * 20 + [slip] * 3)
    assert message.startswith("Similar levels")
    assert f"{slip!r} (3 subjects)" in message
    assert "'York'" not in message
