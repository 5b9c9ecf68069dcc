"""Losses: how a covariance is judged against the residuals."""
