"""Solving the Pyomo formulations: starts, correction rounds, changed models, back ends and export."""
