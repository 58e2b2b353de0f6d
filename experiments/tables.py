"""Any DataFrame in the terminal or as LaTeX: a released import path."""

from parkpermit.experiments.reports.latex import to_latex, write_latex
from parkpermit.experiments.reports.tabular import show

__all__ = ["show", "to_latex", "write_latex"]
