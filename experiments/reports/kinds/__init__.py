"""One file for each kind of result, which registers its view. They read only a result's public members."""

from typing import Any

from parkpermit.experiments.reports.kinds import any_result, result  # noqa: F401
from parkpermit.experiments.reports.view import View, registered_view


def view_of(found: object, period: str | None = None) -> View[Any]:
    if not isinstance(found, result.Result):  # one solve need not wait for the optimisers to load
        from parkpermit.experiments.reports.kinds import analyses  # noqa: F401
    return registered_view(found, period)
