"""A released import path of `parkpermit.solvers.algebraic.export`."""

from parkpermit.solvers.algebraic.export import *  # noqa: F403
from parkpermit.solvers.algebraic.export import __all__ as __all__
