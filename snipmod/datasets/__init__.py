"""Real data to try the package on."""

from snipmod.datasets.wages import load_wages

__all__ = ["load_wages"]
