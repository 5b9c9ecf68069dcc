"""The categories of warning that snipmod issues."""


class SnipmodWarning(UserWarning):
    """Base of every warning from snipmod, so that one filter covers them all."""


class ConvergenceWarning(SnipmodWarning):
    """A solve ended without meeting the conditions for an optimum."""


class DataWarning(SnipmodWarning):
    """Part of the data could not be used, or the data say less than the model asks of them."""
