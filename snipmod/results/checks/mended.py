"""What a robust fit says of the gross errors that it has replaced."""

import attrs

from snipmod.data.display import counted
from snipmod.results.checks.findings import Finding
from snipmod.results.checks.wild import ADVICE

_HEADING = "wild values"


def with_gross_errors(findings: list[Finding], errors: int) -> list[Finding]:
    """The findings, with one of wild values that says how many of them the fit has replaced."""
    unnamed = Finding(_HEADING, f"{counted(errors, 'value')} far out of line with the rest", ADVICE)
    wild = next((finding for finding in findings if finding.heading == _HEADING), unnamed)
    advice = (
        f"The fit took {counted(errors, 'value')} for plainly wrong, and interpolated the same "
        "subject's other values instead. Look for a slipped decimal point or sign, or a code for a "
        "missing value. Correct what is wrong, or set it to NaN, and fit again. If the values are "
        "true, their logarithms may suit the model better."
    )
    statement = f"{wild.statement} ({errors} replaced)"
    others = [finding for finding in findings if finding is not wild]
    return [attrs.evolve(wild, statement=statement, advice=advice), *others]
