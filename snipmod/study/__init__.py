"""Simulation scenarios, and studies that compare estimators on them."""

from snipmod.study.clusters import Clusters
from snipmod.study.covariates import Groups, Numeric
from snipmod.study.designs import Dense, Design, Incomplete, RegularGrid, Waves, Windows
from snipmod.study.lifelike import (
    ageing_scenario,
    earnings_scenario,
    growth_scenario,
    sharp_scenario,
)
from snipmod.study.paper import paper_scenario
from snipmod.study.processes import GaussianProcess, HeavyTailed, Process, Skewed
from snipmod.study.recording import Recording
from snipmod.study.results import Results, Row
from snipmod.study.runner import run
from snipmod.study.scenario import Scenario
from snipmod.study.trials import Record, integrated_errors

__all__ = [
    "Clusters",
    "Dense",
    "Design",
    "GaussianProcess",
    "Groups",
    "HeavyTailed",
    "Incomplete",
    "Numeric",
    "Process",
    "Record",
    "Recording",
    "RegularGrid",
    "Results",
    "Row",
    "Scenario",
    "Skewed",
    "Waves",
    "Windows",
    "ageing_scenario",
    "earnings_scenario",
    "growth_scenario",
    "integrated_errors",
    "paper_scenario",
    "run",
    "sharp_scenario",
]
