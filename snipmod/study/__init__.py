"""Simulation scenarios, and studies that compare estimators on them."""

from snipmod.study.designs import Dense, Design, RegularGrid, Windows
from snipmod.study.lifelike import ageing_scenario, earnings_scenario, growth_scenario
from snipmod.study.paper import paper_scenario
from snipmod.study.processes import GaussianProcess, HeavyTailed, Process, Skewed
from snipmod.study.results import Results, Row
from snipmod.study.runner import run
from snipmod.study.scenario import Scenario
from snipmod.study.trials import Record, integrated_errors

__all__ = [
    "Dense",
    "Design",
    "GaussianProcess",
    "HeavyTailed",
    "Process",
    "Record",
    "RegularGrid",
    "Results",
    "Row",
    "Scenario",
    "Skewed",
    "Windows",
    "ageing_scenario",
    "earnings_scenario",
    "growth_scenario",
    "integrated_errors",
    "paper_scenario",
    "run",
]
