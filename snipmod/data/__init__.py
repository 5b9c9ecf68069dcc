"""Observations of functional snippets, and what is computed from them alone."""
