"""All that a result asks of the reports. Matplotlib is loaded only when something is drawn."""

from typing import Any

from parkpermit.experiments.reports.latex import write_latex
from parkpermit.experiments.reports.saving import save

__all__ = ["draw", "figures", "save", "write_latex"]


def figures(found: object, period: str | None) -> Any:
    from parkpermit.experiments.reports.page import figures_of

    return figures_of(found, period)


def draw(name: str, *arguments: Any, **keywords: Any) -> Any:
    """Calls the function of that name in `plots`."""
    from parkpermit.experiments.reports import plots

    return getattr(plots, name)(*arguments, **keywords)
