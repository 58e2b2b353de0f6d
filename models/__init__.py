"""The mathematics: costs, routes, choices, Pyomo formulations, accounts and equity."""

from parkpermit.models.costs import CostFunctions
from parkpermit.models.equity import People, UndefinedMeasure, register_measure
from parkpermit.models.formulations import build, register_formulation
from parkpermit.models.problem import diagnose

__all__ = [
    "CostFunctions",
    "People",
    "UndefinedMeasure",
    "build",
    "diagnose",
    "register_formulation",
    "register_measure",
]
