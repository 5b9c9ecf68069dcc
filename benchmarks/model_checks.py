"""The false alarms and the power of `fit.check`, and the calibration of z-scores and velocities.

quiet     how often correctly specified data fail each check, in and out of sample
power     how often each fault fails each check
dropout   the bias of each mean under dropout at random, and how often it is called a misfit
real      the share of held-out z-scores within 1.645, on the tables in a folder
velocity  the coverage of 90% intervals for velocities, and for the time of the peak
"""

import argparse
import warnings
from collections import defaultdict
from pathlib import Path

import attrs
import numpy as np
from cohorts import in_clusters, plus, relabelled, with_dropout
from sweep_cases import COVARIANCES, DESIGNS, MEANS

import snipmod as sm
from snipmod import study
from snipmod._numerics.symmetric import symmetric_root

CHECKS = "mean", "outliers", "tails", "calibration", "cohort"
# Designs in which subjects who entered at different times are seen at the same ones.
STAGGERED = "scattered", "5 waves of 15", "4 waves, 3 cohorts", "5 waves of 9, jittered"
TABLES = {
    "bone_density": ("idnum", "age", "spnbmd"),
    "framingham": ("id", "age", "sysbp"),
    "infant_length": ("id", "age", "hgt"),
}


def pick(rng, options):
    return list(options)[rng.integers(len(options))]


def scenario_of(rng, n, design):
    return study.Scenario(
        mean=MEANS[pick(rng, ["line", "wave"])],
        covariance=pick(rng, COVARIANCES.values()),
        design=DESIGNS[design],
        noise_variance=pick(rng, [0.02, 0.1, 0.5]),
        n=n,
    )


def fitted(method, scenario, data):
    if method == "truth":
        truth = scenario.mean, scenario.covariance, scenario.noise_variance
        return sm.Fit.from_functions(data, *truth)
    return getattr(sm.presets, method)().fit(data)


def tabulate(rows):
    print(f"{'':<38}{'sets':>5}{'any':>6}", *(f"{name:>11}" for name in CHECKS))
    for label, failures in rows.items():
        shares = (f"{np.mean([name in each for each in failures]):11.2f}" for name in CHECKS)
        print(f"{label:<38}{len(failures):>5}{np.mean([*map(bool, failures)]):6.2f}", *shares)


def with_covariates(scenario, rng):
    """Two arms, six sites and an amount, which move the mean and not the variance."""
    data = scenario.sample(rng)
    arm, site, age = *rng.permuted(np.arange(len(data)) % [[2], [6]], axis=1), rng.random(len(data))
    data = plus(data, (0.5 * arm + 0.1 * site + age).repeat(data.counts))
    return data.with_covariates({"arm": arm == 1, "site": site.astype(str), "age": age})


SOUND = {
    "plain": lambda scenario, rng: scenario.sample(rng),
    "covariates": with_covariates,
    "dropout": with_dropout,
    "clusters": in_clusters,
}


def quiet(options):
    rows, draw = defaultdict(list), SOUND[options.kind]
    for k in range(options.samples):
        rng = np.random.default_rng([options.seed, k])
        n, design = pick(rng, [30, 60, 100, 200, 400]), pick(rng, DESIGNS)
        scenario = scenario_of(rng, n, design)
        data, new = draw(scenario, rng), draw(attrs.evolve(scenario, n=pick(rng, [50, 300])), rng)
        fit = fitted(options.method, scenario, data)
        for where, subjects in ("own data", data), ("new subjects", new):
            failed = fit.check(subjects).failed
            kind = "scattered" if "scattered" in design else "waves"
            for label in where, f"{where}, {kind}", f"{where}, n {'<=' if n <= 100 else '>'} 100":
                rows[label].append(failed)
    tabulate(dict(sorted(rows.items())))


def shifted(change):
    def fault(scenario, rng):
        data = scenario.sample(rng)
        return plus(data, change(data, rng))

    return fault


def spikes(data, rng):
    hit = rng.permutation(len(data.values)) < 3
    return 8 * hit * rng.choice([-1, 1], len(hit))


def entry(data, rng):
    first = data.times[data.offsets[:-1]].repeat(data.counts)
    return 2 * (first - first.mean()) / np.ptp(first)


def changed(**fields):
    return lambda scenario, rng: attrs.evolve(scenario, **fields).sample(rng)


def noisier(scenario, rng):
    return attrs.evolve(scenario, noise_variance=2 * scenario.noise_variance).sample(rng)


def growing_noise(scenario, rng):
    """Its variance grows ninefold over the domain, around what it was."""
    data = attrs.evolve(scenario, noise_variance=0).sample(rng)
    return plus(data, rng.normal(0, scenario.noise_variance**0.5 * (0.5 + data.times)))


def unequal_groups(scenario, rng):
    data = scenario.sample(rng)
    wide, errors = np.arange(len(data)) % 5 == 0, data.values - scenario.mean(data.times)
    data = plus(data, (2**0.5 - 1) * wide.repeat(data.counts) * errors)
    return data.with_covariates({"wide": wide})


def two_to_a_label(scenario, rng):
    return relabelled(scenario.sample(rng), np.arange(scenario.n) // 2)


# The curves have an sd near 1. A fit to faulty data absorbs the first two, so they need new ones.
FAULTS = {
    "a bump of 0.7": shifted(lambda data, rng: 0.7 * np.exp(-(((data.times - 0.5) / 0.15) ** 2))),
    "twice the noise variance": noisier,
    "three values off by 8": shifted(spikes),
    "t4 noise": changed(recording=study.Recording(noise_df=4)),
    "t5 curves": changed(process=study.HeavyTailed(5)),
    "cohorts 2 apart": shifted(entry),
    "noise that grows ninefold": growing_noise,
    "a fifth with twice the variance": unequal_groups,
    "two subjects to a label": two_to_a_label,
}


def power(options):
    rows = defaultdict(list)
    for k in range(options.samples):
        rng = np.random.default_rng([options.seed, k])
        scenario = scenario_of(rng, options.subjects, pick(rng, STAGGERED))
        sound = fitted(options.method, scenario, scenario.sample(rng))
        for number, (name, fault) in enumerate(FAULTS.items()):
            data = fault(scenario, rng)
            if number < 2 or options.method == "truth":
                rows[f"new: {name}"].append(sound.check(data).failed)
            else:
                own = fitted(options.method, scenario, data)
                rows[f"own: {name}"].append(own.check(data).failed)
    tabulate(dict(sorted(rows.items())))


def dropout(options):
    t = np.arange(6.0)
    covariance = np.exp(-(np.subtract.outer(t, t) ** 2) / 32) + 0.09 * np.eye(6)
    likelihood = sm.Estimator(sm.Legendre(3), sm.Prior(sm.Ridge(1.0)), loss=sm.Gaussian())
    methods = {
        "sm.fit": sm.presets.default(),
        "GLSMean, Gaussian loss": attrs.evolve(likelihood, mean=sm.GLSMean()),
        "GLSMean, least squares": sm.Estimator(sm.Legendre(3), mean=sm.GLSMean()),
        "GLSMean alone": sm.GLSMean(),
        "PenalizedMean, Gaussian loss": likelihood,
        "lwz": sm.presets.lwz(),
    }
    rows = defaultdict(list)
    for k in range(options.samples):
        rng = np.random.default_rng([options.seed, k])
        y = rng.multivariate_normal(0 * t, covariance, options.subjects, method="eigh")
        y[:, 1:][np.maximum.accumulate(y > 0.5, axis=1)[:, :-1]] = np.nan
        data = sm.Snippets.from_wide(y, times=t)
        for name, method in methods.items():
            fit = method.fit(data)
            if isinstance(fit, sm.Fit):
                said = "mean misfit" in fit.estimate.notes, "mean" in fit.check(data).failed
                rows[name].append([fit.mean(t)[-1], *said])
            else:
                rows[name].append([fit.mean(t)[-1], np.nan, np.nan])
    print(f"{'':<30}{'last wave':>10}{'warned':>10}{'failed':>10}")
    for name, found in rows.items():
        print(f"{name:<30}" + "".join(f"{x:10.2f}" for x in np.mean(found, axis=0)))


def real(options):
    sets = {
        name: sm.read_table(options.folder / f"{name}.csv", subject=s, time=t, value=y)
        for name, (s, t, y) in TABLES.items()
    }
    heights = np.loadtxt(options.folder / "curves" / "berkeley_height.csv", delimiter=",")
    sets["berkeley"] = sm.Snippets.from_wide(heights[1:], heights[0])
    print(f"{'':<16}{'given earlier':>14}{'marginal':>10}")
    for name, data in sets.items():
        folds, scores = np.arange(len(data)) % 3, []
        for fold in range(3):
            fit, held = (
                fitted(options.method, None, data.take(folds != fold)),
                data.take(folds == fold),
            )
            scores.append([fit.z_scores(held, marginal) for marginal in (False, True)])
        given, marginal = np.mean(np.abs(np.hstack(scores)) < 1.645, axis=1)
        print(f"{name:<16}{given:14.3f}{marginal:10.3f}")


def velocity(options):
    scenario, rows = study.growth_scenario(n=200), []
    t, fine = np.linspace(6, 18, 241), np.linspace(9, 17, 801)
    slope = np.gradient(scenario.mean(t), t, edge_order=2)
    summit = fine[np.gradient(scenario.mean(fine)).argmax()]
    root = symmetric_root(scenario.covariance(t))
    for k in range(options.samples):
        rng = np.random.default_rng([options.seed, k])
        fit = fitted(options.method, scenario, scenario.sample(rng))
        bands = (fit.mean_band(t, derivative=1, simultaneous=each) for each in (False, True))
        pointwise, whole = ((lower <= slope) & (slope <= upper) for lower, upper in bands)
        early, late = fit.peak_velocity(within=(9, 17)).interval
        # New children with four yearly visits, and their true velocities between those.
        curves = scenario.mean(t) + rng.standard_normal((50, len(t))) @ root
        visits = rng.integers(181, size=(50, 1)) + 20 * np.arange(4)
        values = rng.normal(np.take_along_axis(curves, visits, 1), scenario.noise_variance**0.5)
        own = fit.predict(sm.Snippets.from_lists(t[visits], values), t, derivative=1)
        inside = np.abs(np.gradient(curves, t, axis=1, edge_order=2) - own.mean) < 1.645 * own.std
        seen = np.take_along_axis(inside, visits, 1)
        rows.append([pointwise.mean(), whole.all(), early <= summit <= late, seen.mean()])
    labels = "mean, pointwise", "mean, simultaneous", "time of the peak", "a subject, at visits"
    for label, share in zip(labels, np.mean(rows, axis=0), strict=True):
        print(f"{label:<24}{share:.2f}")


def main():
    parts = {"quiet": quiet, "power": power, "dropout": dropout, "real": real, "velocity": velocity}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--method", choices=["default", "lwz", "truth"], default="default")
    parser.add_argument("--kind", choices=SOUND, default="plain", help="of the data, for quiet")
    parser.add_argument("--subjects", type=int, default=300, help="for power and dropout")
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sm.SnipmodWarning)
    parts[options.part](options)


if __name__ == "__main__":
    main()
