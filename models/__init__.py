"""The mathematics: costs, routes, choices, Pyomo formulations, accounts and equity."""

from parkpermit.models.equity import People, UndefinedMeasure, register_measure
from parkpermit.models.formulations import build, register_formulation
from parkpermit.models.parking.compiling import diagnose
from parkpermit.models.parking.policies import bounded_by_optimum, policy_rules
from parkpermit.models.parking.times import CostFunctions, register_curve
from parkpermit.models.variants import register_variant

__all__ = [
    "CostFunctions",
    "People",
    "UndefinedMeasure",
    "bounded_by_optimum",
    "build",
    "diagnose",
    "policy_rules",
    "register_curve",
    "register_formulation",
    "register_measure",
    "register_variant",
]
