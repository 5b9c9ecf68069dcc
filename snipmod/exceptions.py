"""The categories of warning that snipmod issues."""


class SnipmodWarning(UserWarning):
    """Base of every warning from snipmod, so that one filter covers them all.

    Examples
    --------
    >>> import warnings
    >>> import snipmod as sm
    >>> with warnings.catch_warnings(action="ignore", category=SnipmodWarning):
    ...     sm.Snippets.from_lists([[1, 2, 3]], [[0.5, None, 0.7]]).dropped
    1
    """


class ConvergenceWarning(SnipmodWarning):
    """A solve ended without meeting the conditions for an optimum."""


class DataWarning(SnipmodWarning):
    """Part of the data could not be used, or the data say less than the model asks of them."""
