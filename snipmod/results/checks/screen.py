"""The checks that every fit makes."""

from snipmod._numerics.arrays import Array
from snipmod.data.sample import Sample
from snipmod.model.estimate import Estimate
from snipmod.results.checks.duplicates import duplicate_rows, duplicate_subjects
from snipmod.results.checks.excerpt import Excerpt
from snipmod.results.checks.findings import Finding, Terms
from snipmod.results.checks.labels import reused_labels
from snipmod.results.checks.misfit import mean_misfit
from snipmod.results.checks.wild import wild_covariates, wild_times, wild_values


def screen(sample: Sample, estimate: Estimate, labels: Array | None) -> list[Finding]:
    """Look for wild entries, duplicates, reused labels and a misfit of the mean, in one pass."""
    excerpt = Excerpt.of(sample, estimate.mean.curve, estimate.mean.effects)
    terms = Terms(sample.units, sample.names, labels)
    if not len(excerpt.fair):
        return []
    wild = [check(excerpt, terms) for check in (wild_values, wild_times, wild_covariates)]
    copies = [check(excerpt, terms) for check in (duplicate_rows, duplicate_subjects)]
    # Copies in other units also run beside their originals.
    reused = None if copies[0] else reused_labels(excerpt, terms)
    # Wild rows bend the mean, which is then not to blame.
    misfit = None if any(wild) else mean_misfit(excerpt, terms, estimate)
    return list(filter(None, [*wild, *copies, reused, misfit]))
