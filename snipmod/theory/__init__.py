"""The paper's theory, as things to compute: growth, approximation, rates and extrapolation."""

from snipmod.theory.approximation import (
    Approximation,
    covariance_approximation,
    mean_approximation,
)
from snipmod.theory.band import Completion, band_eigenvalue, complete_band
from snipmod.theory.growth import Growth, measure_growth
from snipmod.theory.rates import Rate, check_rate
from snipmod.theory.schedules import Schedule, covariance_schedule, mean_schedule
from snipmod.theory.sobolev import SobolevCovariance, SobolevCurve

__all__ = [
    "Approximation",
    "Completion",
    "Growth",
    "Rate",
    "Schedule",
    "SobolevCovariance",
    "SobolevCurve",
    "band_eigenvalue",
    "check_rate",
    "complete_band",
    "covariance_approximation",
    "covariance_schedule",
    "mean_approximation",
    "mean_schedule",
    "measure_growth",
]
