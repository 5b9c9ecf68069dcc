"""Penalties: what is preferred where the data do not decide."""
