"""The release, which saved files name. pyproject.toml states it too."""

__version__ = "0.3.0"
