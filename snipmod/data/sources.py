"""From whatever `fit` is given to a sample."""

from typing import Any

from snipmod.data.sample import Sample


def as_sample(data: Any) -> Sample:
    """Standardise `Snippets`, or let data that live elsewhere make their own kind of sample."""
    return data.to_sample() if hasattr(data, "to_sample") else Sample.of(data)
