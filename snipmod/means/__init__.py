"""Means: how the curve is estimated that the residuals are taken from."""
