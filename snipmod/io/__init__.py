"""Files in and out."""

from snipmod.io.loading import load
from snipmod.io.table import read_table

__all__ = ["load", "read_table"]
