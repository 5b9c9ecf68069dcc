"""A fit in words."""

from collections.abc import Iterable
from itertools import starmap
from typing import Self

import numpy as np

from snipmod._runtime import markup
from snipmod.data.coding import Amount, Factor
from snipmod.data.display import counted
from snipmod.model import NOISE_FLOOR
from snipmod.model.effects import Effects, Inference
from snipmod.model.estimate import Parameter
from snipmod.results.effects import comparisons, p_value
from snipmod.results.record import Record

# Visits at least this share of the domain apart say too little about the surface on its diagonal.
_APART = 0.15
# A solve holds its bounds to half a percent, so less room than that is none.
_ACTIVE = 5e-3
# The levels of a covariate that are listed.
_LEVELS = 6


class Summary(str):
    """Text that shows as itself at a prompt, and as a table in a notebook."""

    rows: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, rows: Iterable[tuple[str, str]]) -> Self:
        """Lay out headings with their text."""
        rows = tuple(rows)
        width = max(len(heading) for heading, _ in rows) + 2
        indent = "\n" + " " * width
        summary = cls("\n".join(h.ljust(width) + text.replace("\n", indent) for h, text in rows))
        summary.rows = rows
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return markup.page(markup.facts(self.rows))


def summarize(fit: Record) -> Summary:
    """What was fitted to what, what was chosen and why, and how far to trust it."""
    estimate, support, show = fit.estimate, fit.support, fit.units.axis.format
    data = f"{counted(support.subjects, 'subject')}, {counted(support.observations, 'observation')}"
    data += f" of {fit.names.value}"
    if support.single_visits:
        data += f"; {counted(support.single_visits, 'subject')} with a single visit"
    if support.dropped:
        data += f"; {counted(support.dropped, 'missing observation')} dropped"
    rows = {
        "data": data,
        "domain": f"{fit.names.time} from {show(fit.units.low)} to {show(fit.units.high)}",
        "mean": estimate.mean.note,
        **_covariates(fit),
        **{
            heading: text for heading, text in estimate.notes.items() if heading != "noise variance"
        },
    }
    if estimate.parameters:
        rows["parameters"] = "\n".join(starmap(_parameter, estimate.parameters.items()))
    rows["noise variance"] = _noise(fit)
    if estimate.certificate is not None:
        prefix = "converged: " if estimate.converged else ""
        rows["convergence"] = prefix + str(estimate.certificate)
    if estimate.slack:
        rows["bounds"] = "; ".join(
            f"{name} is active" if room < _ACTIVE else f"{name} has {room:.0%} to spare"
            for name, room in estimate.slack.items()
        )
    days = "" if fit.units.axis.kind == "number" else " days"
    rows["extrapolated"] = (
        f"{support.extrapolated:.0%} of the surface; no subject spans more than "
        f"{support.band * fit.units.length:.4g}{days}, or {support.band:.0%} of the domain"
    )
    return Summary.of(rows.items())


def _covariates(fit: Record) -> dict[str, str]:
    if (effects := fit.estimate.mean.effects) is None:
        return {}
    return {"covariates": "\n".join(_effect(fit, effects, term) for term in fit.units.coding.terms)}


def _effect(fit: Record, effects: Effects, term: Factor | Amount) -> str:
    """The range of one covariate's effect over the domain, and its tests."""
    if not term.width:
        return f"{term.name}: constant, so it has no effect"
    grid, scale = np.linspace(0, 1, 101), fit.units.scale
    rows = (each for each in comparisons(fit.units.coding) if each.covariate == term.name)
    curves = {each.words: scale * effects.curves(grid, each.row) for each in rows}
    largest = sorted(curves, key=lambda name: -np.abs(curves[name]).max())[:_LEVELS]
    shown = {name: x for name, x in curves.items() if name in largest}
    lines = [f"{k}, from {x.min():+.3g} to {x.max():+.3g} over time" for k, x in shown.items()]
    if len(curves) > _LEVELS:
        lines.append(f"{len(curves) - _LEVELS} more levels, with smaller effects")
    if term.name in effects.pooled:
        lines.append("pooled: its levels are many and small, so each is drawn toward their average")
    if effects.inference is not None:
        lines += _tests(effects.inference, term.name)
    return f"{term.name}: " + "\n  ".join(lines)


def _tests(inference: Inference, name: str) -> list[str]:
    if inference.center is not None:
        return ["shrunk toward zero by snipmod 0.2.0, so fit the data again"]
    questions = {"any": "any effect", "shape": "a change over time"}
    tests = {text: inference.tests.get((name, part)) for part, text in questions.items()}
    answers = [f"p = {p_value(test):.2g} for {text}" for text, test in tests.items() if test]
    return [", ".join(answers)] if answers else []


def _parameter(name: str, parameter: Parameter) -> str:
    limit = f", at its {parameter.limit} limit" if parameter.limit else ""
    return f"{name} = {parameter.value:.4g}{limit}"


def _noise(fit: Record) -> str:
    share = fit.estimate.noise / fit.estimate.spread**2
    text = f"{fit.noise_variance:.4g}, or {share:.0%} of the variance around the mean"
    if "noise variance" in fit.estimate.notes or abs(share / NOISE_FLOOR - 1) <= 0.01:
        text += ", at its lower limit"
    if fit.support.closest > _APART:
        text += (
            "\nno subject has two visits close together, so the data cannot tell noise from the "
            "variance of the curves: trust their sum"
        )
    return text
