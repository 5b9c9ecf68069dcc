"""The false alarms, the power and the cost of the warnings that a fit gives about its data.

quiet   how often sound data of many kinds get each warning
power   how often a flaw is named, and how often among the fits that it changes by half
mean    how often a misfit of the mean is reported, by how much it adds to the variance or the noise
amounts how often a covariate is called wild: of many honest laws, and with one wrong value
cost    the time of the checks over that of the rest of the fit
"""

import argparse
import time
import warnings
from collections import Counter, defaultdict

import attrs
import numpy as np
from cohorts import in_clusters, relabelled, with_dropout
from sweep_cases import COVARIANCES, DESIGNS, MEANS

import snipmod as sm
from snipmod import study
from snipmod.data.sample import Sample
from snipmod.results.checks.excerpt import Excerpt
from snipmod.results.checks.findings import Terms
from snipmod.results.checks.screen import screen
from snipmod.results.checks.wild import wild_covariates

METHODS = {
    "lwz": sm.presets.lwz,
    "default": sm.presets.default,
    # The checks read only the mean, and this has that of lwz at a fraction of the cost.
    "single": lambda: sm.Estimator(sm.Fourier(5, margin=0.1), sm.Roughness(1e-4)),
}


def pick(rng, options):
    return list(options)[rng.integers(len(options))]


def ordinary(rng, n, means=("line", "wave"), **fields):
    """A random design, covariance and noise level, with values near 20 and an sd near 1."""
    mean = MEANS[pick(rng, means)]
    settings = {
        "mean": lambda t: 20 + mean(t),
        "covariance": pick(rng, COVARIANCES.values()),
        "design": pick(rng, DESIGNS.values()),
        "noise_variance": pick(rng, [0.01, 0.1, 0.5]),
    }
    return study.Scenario(n=n, **settings | fields)


def drawn(change=None, **fields):
    """A kind of data: ordinary but for these fields, and a `change(y, t, rng)` to y - 20."""

    def draw(rng, n):
        data = ordinary(rng, n, **fields).sample(rng)
        if change is None:
            return data
        return attrs.evolve(data, values=change(data.values - 20, data.times, rng))

    return draw


def repeated(data, entries):
    times, values = data.times.repeat(entries), data.values.repeat(entries)
    offsets = np.r_[0, np.cumsum(entries)][data.offsets]
    return attrs.evolve(data, times=times, values=values, offsets=offsets)


def replicates(change):
    """One to three measurements at each visit, all of them real."""

    def draw(rng, n):
        data = ordinary(rng, n, noise_variance=0).sample(rng)
        data = repeated(data, 1 + rng.binomial(2, pick(rng, [0.02, 0.3, 1]), len(data.times)))
        return attrs.evolve(data, values=change(data.values - 20, rng))

    return draw


def with_noise(y, rng):
    return y + pick(rng, [0.01, 0.1, 0.7]) * rng.standard_normal(len(y))


def with_rounded_noise(y, rng):
    sd, digits = pick(rng, [(0.01, 2), (0.02, 1), (0.1, 2), (0.1, 1), (0.2, 0), (0.7, 1), (0.7, 0)])
    return np.round(y + sd * rng.standard_normal(len(y)), digits)


SOUND = {
    "Gaussian": drawn(),
    "no noise": drawn(noise_variance=0),
    "rounded": drawn(lambda y, t, rng: y.round(pick(rng, [0, 1, 2]))),
    "t4 curves": drawn(process=study.HeavyTailed(4)),
    "t3 curves": drawn(process=study.HeavyTailed(3)),
    "t4 noise": drawn(recording=study.Recording(noise_df=4)),
    "t3 noise": drawn(recording=study.Recording(noise_df=3)),
    "lognormal": drawn(lambda y, t, rng: np.exp(0.8 * y)),
    "counts": drawn(lambda y, t, rng: rng.poisson(pick(rng, [0.1, 1, 10]) * np.exp(y / 2))),
    "sd grows 50-fold": drawn(lambda y, t, rng: y * 50**t, mean=lambda t: 20),
    "replicates": replicates(with_noise),
    "rounded replicates": replicates(with_rounded_noise),
    "replicate counts": replicates(lambda y, rng: rng.poisson(pick(rng, [0.3, 5]) * np.exp(y / 2))),
    "t3 replicates": replicates(lambda y, rng: y + 0.5 * rng.standard_t(3, len(y))),
    "clusters": lambda rng, n: in_clusters(ordinary(rng, n), rng),
    # A mean that ignores the covariance is biased here, and a warning of that is right.
    "dropout at random": lambda rng, n: with_dropout(ordinary(rng, n), rng),
}


def at_rows(change, share=0.0, column="values"):
    """A flaw in one row, or in a share of them. It returns the data and the subjects concerned."""

    def spoil(data, rng):
        x = getattr(data, column).copy()
        rows = rng.choice(len(x), max(1, round(share * len(x))), replace=False)
        x[rows] = change(x[rows])
        subjects = data.subjects.repeat(data.counts)
        columns = {"times": data.times, "values": data.values, column: x}
        return sm.Snippets.from_arrays(subjects, *columns.values()), subjects[rows]

    return spoil


def other_units(factor):
    def spoil(data, rng):
        subject = rng.integers(len(data))
        factors = np.where(data.subjects == subject, factor, 1).repeat(data.counts)
        return attrs.evolve(data, values=factors * data.values), [subject]

    return spoil


def twice(share, digits=None, copy_digits=None):
    def spoil(data, rng):
        t, y, subjects = data.times, data.values, data.subjects.repeat(data.counts)
        y = y if digits is None else y.round(digits)
        rows = rng.choice(len(t), max(1, round(share * len(t))), replace=False)
        copies = y[rows] if copy_digits is None else y[rows].round(copy_digits)
        columns = np.r_[subjects, subjects[rows]], np.r_[t, t[rows]], np.r_[y, copies]
        return sm.Snippets.from_arrays(*columns, domain=data.domain), subjects[rows]

    return spoil


def in_two_units(convert):
    """Values with an sd of 7, each to a tenth and again as `convert` leaves it."""

    def spoil(data, rng):
        y, subjects = 7 * data.values, data.subjects.repeat(data.counts)
        columns = np.tile(subjects, 2), np.tile(data.times, 2), np.r_[y.round(1), convert(y)]
        return sm.Snippets.from_arrays(*columns, domain=data.domain), subjects

    return spoil


def one_label(data, rng):
    return relabelled(data, labels := np.arange(len(data)) // 2), labels


def two_labels(data, rng):
    subject = rng.choice(np.flatnonzero(data.counts > 1))
    longer = data.take(np.r_[np.arange(len(data)), subject])
    return attrs.evolve(longer, subjects=np.arange(len(longer))), [subject]


FLAWS = {
    "one value times 10": at_rows(lambda y: 10 * y),
    "one value over 10": at_rows(lambda y: y / 10),
    "one swapped sign": at_rows(np.negative),
    "one code 0": at_rows(lambda y: 0),
    "one code -99": at_rows(lambda y: -99),
    "code 0 in 2% of rows": at_rows(lambda y: 0, 0.02),
    "code 999 in 10% of rows": at_rows(lambda y: 999, 0.1),
    "one value 5 sd off": at_rows(lambda y: y + 5),
    "one subject times 2.54": other_units(2.54),
    "one subject over 100": other_units(0.01),
    "one time 3 domains away": at_rows(lambda t: t + 4, column="times"),
    "one row twice": twice(0),
    "10% of rows twice": twice(0.1),
    "the same, in whole numbers": twice(0.1, digits=0),
    "the same, copies rounded": twice(0.1, copy_digits=1),
    "the file twice": twice(1),
    "a subject under two labels": two_labels,
    "also in inches": in_two_units(lambda y: (y / 2.54).round(1)),
    "the same, converted": in_two_units(lambda y: (y / 2.54).round(1) * 2.54),
    "the same, rounded again": in_two_units(lambda y: ((y / 2.54).round(1) * 2.54).round(1)),
    "two subjects to a label": one_label,
}


def fitted(method, data):
    """The fit, and the findings behind its warnings."""
    with warnings.catch_warnings(action="ignore", category=sm.SnipmodWarning):
        fit = method.fit(data)
    return fit, screen(fit.sample, fit.estimate, data.subjects)


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells):
    print_row(*cells)
    print_row("---", *["---:"] * (len(cells) - 1))


def percent(outcomes):
    return f"{np.mean(outcomes):.0%}" if len(outcomes) else ""


def quiet(method, options):
    print_header(f"Of {options.replicates}: wild, duplicate, reused, mean", *options.sizes)
    for k, (kind, draw) in enumerate(SOUND.items()):
        if options.only not in kind:
            continue
        cells = []
        for n in options.sizes:
            said = Counter()
            for replicate in range(options.replicates):
                data = draw(np.random.default_rng([options.seed, k, n, replicate]), n)
                said.update({finding.heading.split()[0] for finding in fitted(method, data)[1]})
            cells.append(", ".join(str(said[x]) for x in ("wild", "duplicate", "reused", "mean")))
        print_row(kind, *cells)


def power(method, options):
    named, moved = defaultdict(list), defaultdict(list)
    t = np.linspace(0.1, 0.9, 17)
    flaws = {flaw: spoil for flaw, spoil in FLAWS.items() if options.only in flaw}
    for n in options.sizes:
        for replicate in range(options.replicates):
            rng = np.random.default_rng([options.seed, n, replicate])
            data = ordinary(rng, n).sample(rng)
            clean = fitted(method, data)[0]
            for flaw, spoil in flaws.items():
                spoilt, subjects = spoil(data, rng)
                fit, findings = fitted(method, spoilt)
                found = {row.subject for finding in findings for row in finding.observations}
                named[flaw, n].append(hit := not found.isdisjoint(subjects))
                seen = t[(fit.domain[0] <= t) & (t <= fit.domain[1])]
                before, after = (np.r_[f.variance(seen), f.noise_variance] for f in (clean, fit))
                if np.any((after > 1.5 * before) | (after < 0.5 * before)):
                    moved[flaw, n].append(hit)
    print_header("Named (of those that move the fit)", *options.sizes)
    for flaw in flaws:
        print_row(
            flaw, *(f"{percent(named[flaw, n])} ({percent(moved[flaw, n])})" for n in options.sizes)
        )


def mean(method, options):
    """Sharp and smooth means, by the larger of the shares that the error adds."""
    edges, said = [0, 0.1, 0.25, 0.5, 1, 4, np.inf], defaultdict(list)
    for n in options.sizes:
        for replicate in range(options.replicates):
            rng = np.random.default_rng([options.seed, n, replicate])
            truth = ordinary(rng, n, means=MEANS)
            fit, findings = fitted(method, data := truth.sample(rng))
            true_mean = truth.mean(data.times)
            errors, residuals = fit.mean(data.times) - true_mean, data.values - true_mean
            within = np.diff(data.subjects.repeat(data.counts)) == 0
            added = max(
                np.mean(errors**2) / np.mean(residuals**2),
                np.mean(np.diff(errors)[within] ** 2) / np.mean(np.diff(residuals)[within] ** 2),
            )
            headings = {finding.heading.split()[0] for finding in findings}
            said[np.searchsorted(edges, added), n].append(["mean" in headings, "wild" in headings])
    print_header("The error adds: mean, wild, of so many", *options.sizes)
    for k in range(1, len(edges)):
        cells = [np.reshape(said[k, n], (-1, 2)) for n in options.sizes]
        counts = (f"{c[:, 0].sum():.0f}, {c[:, 1].sum():.0f} of {len(c)}" for c in cells)
        print_row(f"{edges[k - 1]} to {edges[k]}", *counts)


def bmi(rng, n):
    return rng.normal(25, 4, n)


def income(rng, n):
    return rng.lognormal(10, 1, n)


def but_one(law, wrong):
    return lambda rng, n: np.r_[wrong, law(rng, n - 1)]


AMOUNTS = {
    "normal": bmi,
    "income, lognormal": income,
    "lognormal, sigma 2": lambda rng, n: rng.lognormal(0, 2, n),
    "Pareto, index 1.5": lambda rng, n: rng.pareto(1.5, n),
    "mostly zero": lambda rng, n: (rng.random(n) < 0.3) * rng.gamma(1, 20, n),
    "skewed counts": lambda rng, n: rng.negative_binomial(0.5, 0.2, n),
    "doses 0, 1, 10, 100": lambda rng, n: rng.choice([0, 1, 10, 100], n),
    "BMI, one of -99": but_one(bmi, -99),
    "BMI, one of 250": but_one(bmi, 250),
    "BMI, one of 999": but_one(bmi, 999),
    "BMI, 5% of 999": lambda rng, n: np.where(np.arange(n) % 20, bmi(rng, n), 999),
    "0 or 1, one of 9": but_one(lambda rng, n: rng.integers(2, size=n), 9),
    "income, one of 9,999,999": but_one(income, 9_999_999),
}


def amounts(method, options):
    """The check reads only the covariate, so no fit is made."""
    print_header("Called wild", *options.sizes)
    for k, (name, law) in enumerate(AMOUNTS.items()):
        cells = []
        for n in options.sizes:
            rng, said = np.random.default_rng([options.seed, k, n]), []
            data = ordinary(rng, n, design=study.RegularGrid(2, 2)).sample(rng)
            for _ in range(options.replicates):
                sample = Sample.of(data.with_covariates({"x": law(rng, len(data))}))
                terms = Terms(sample.units, sample.names, None)
                said.append(bool(wild_covariates(Excerpt.of(sample, np.zeros_like), terms)))
            cells.append(percent(said))
        print_row(name, *cells)


def cost(method, options):
    print_header("Subjects", "fit, s", "checks, s", "share")
    for n in options.sizes:
        data, seconds = study.paper_scenario(n=n).sample(options.seed), []
        for _ in range(options.replicates):
            start = time.process_time()
            fit = method.fit(data)
            middle = time.process_time()
            screen(fit.sample, fit.estimate, data.subjects)
            seconds.append([middle - start, time.process_time() - middle])
        whole, checks = np.median(seconds, axis=0)
        print_row(n, f"{whole:.3g}", f"{checks:.3g}", f"{checks / (whole - checks):.1%}")


def main():
    parts = {part.__name__: part for part in (quiet, power, mean, amounts, cost)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--method", choices=METHODS, default="lwz")
    parser.add_argument("--sizes", type=int, nargs="+", default=[20, 150, 1000])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--only", default="", help="the kinds or flaws with this in their name")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    parts[options.part](METHODS[options.method](), options)


if __name__ == "__main__":
    main()
