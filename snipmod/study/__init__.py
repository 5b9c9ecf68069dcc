"""Simulation scenarios, and studies that compare estimators on them."""

from snipmod.study.designs import Dense, Design, RegularGrid, Windows
from snipmod.study.lifelike import ageing_scenario, earnings_scenario, growth_scenario
from snipmod.study.paper import paper_scenario
from snipmod.study.processes import GaussianProcess, HeavyTailed, Process, Skewed
from snipmod.study.scenario import Scenario

__all__ = [
    "Dense",
    "Design",
    "GaussianProcess",
    "HeavyTailed",
    "Process",
    "RegularGrid",
    "Scenario",
    "Skewed",
    "Windows",
    "ageing_scenario",
    "earnings_scenario",
    "growth_scenario",
    "paper_scenario",
]
