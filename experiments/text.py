"""Users' names as text that a terminal or a table can show."""

import re

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def visible(text: str) -> str:
    """With every control character but the line end spelt out."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)
