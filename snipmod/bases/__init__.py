"""Bases: the functions in which a mean or a covariance is expanded."""
