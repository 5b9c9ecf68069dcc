"""Files in and out."""

from snipmod.io.table import read_table

__all__ = ["read_table"]
