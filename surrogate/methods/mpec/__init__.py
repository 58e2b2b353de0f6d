"""A search as one Pyomo program, whose constraints are the equilibrium."""
