"""One file for each kind of result, named after its class: `SearchResultView` is in search_result.py.

These files read a result through its public members, and import its class only for type checking.
"""

import re
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from parkpermit.errors import InputError
from parkpermit.experiments.reports.view import View


def view_of(found: object, period: str | None = None) -> View[Any]:
    for kind in type(found).__mro__:
        module = f"{__name__}.{re.sub(r'(?<=.)(?=[A-Z])', '_', kind.__name__).lower()}"
        if find_spec(module):
            return getattr(import_module(module), f"{kind.__name__}View")(found, period)
    raise InputError(
        f"A {type(found).__name__} has no report; give what solve, compare or another analysis returns"
    )
