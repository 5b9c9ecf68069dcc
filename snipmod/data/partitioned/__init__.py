"""Snippets in a Dask DataFrame, which are fitted without ever being in memory together."""
