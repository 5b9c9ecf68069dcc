"""A fit in words."""

from collections.abc import Iterable
from itertools import starmap
from typing import Self

import numpy as np

from snipmod._runtime import markup
from snipmod.data.coding import Amount, Factor
from snipmod.data.display import counted
from snipmod.model import NOISE_FLOOR
from snipmod.model.effects import Effects
from snipmod.model.estimate import Parameter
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
        **estimate.notes,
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
    lines = (_effect(effects, *each, fit.units.scale) for each in fit.units.coding)
    return {"covariates": "\n".join(lines)}


def _effect(effects: Effects, term: Factor | Amount, columns: slice, scale: float) -> str:
    """How large one covariate's effect is over the domain, and how far it was shrunk."""
    if not term.width:
        return f"{term.name}: constant, so it has no effect"
    if isinstance(term, Amount):
        rows = {"per unit": np.array([1 / term.unit])}
    elif term.width == 1:
        rows = {"{} less {}".format(*term.levels): term.codes[0] - term.codes[1]}
    else:
        rows = {
            f"{x} less the average": row for x, row in zip(term.levels, term.codes, strict=True)
        }
    B, own = effects.functions.evaluate(np.linspace(0, 1, 101)), effects.coefficients[columns]
    curves = {name: scale * B @ (row @ own) for name, row in rows.items()}
    largest = sorted(curves, key=lambda name: -np.abs(curves[name]).max())[:_LEVELS]
    lines = [f"{k}, {x.min():+.3g} to {x.max():+.3g}" for k, x in curves.items() if k in largest]
    if len(curves) > _LEVELS:
        lines.append(f"{len(curves) - _LEVELS} more levels, with smaller effects")
    if effects.belief is not None and (whole := np.linalg.norm(effects.belief.center[columns])):
        lines.append(f"shrunk by {max(1 - np.linalg.norm(own) / whole, 0):.0%}")
    return f"{term.name}: " + ("; " if len(rows) == 1 else "\n  ").join(lines)


def _parameter(name: str, parameter: Parameter) -> str:
    limit = f", at its {parameter.limit} limit" if parameter.limit else ""
    return f"{name} = {parameter.value:.4g}{limit}"


def _noise(fit: Record) -> str:
    share = fit.estimate.noise / fit.estimate.spread**2
    text = f"{fit.noise_variance:.4g}, or {share:.0%} of the variance around the mean"
    if abs(share / NOISE_FLOOR - 1) <= 0.01:
        text += ", at its lower limit"
    if fit.support.closest > _APART:
        text += (
            "\nno subject has two visits close together, so the data cannot tell noise from the "
            "variance of the curves: trust their sum"
        )
    return text
