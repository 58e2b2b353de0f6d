"""A second solver, written from the mathematics alone: plain, dense and slow.

It imports nothing of the package, and takes finite scales only.

    town.py      a tidy scenario folder, as rows of text
    rules.py     whom a rule bites, and the built-in policies as rules
    routes.py    the links that a mode may use, and the logit over its routes
    options.py   what each mode and period costs a class, and which resources it loads
    model.py     everybody's choice at given loads and prices, and the accounts
    solving.py   the loads and prices that those choices reproduce
    programs.py  whether there is an equilibrium, and which of its prices to report
"""

from .model import Model, accounts
from .programs import shift_to_preferred_prices, why_no_equilibrium
from .solving import solve

__all__ = ["Model", "accounts", "shift_to_preferred_prices", "solve", "why_no_equilibrium"]
