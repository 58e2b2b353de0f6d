"""Users' names as text that a terminal, a table or a spreadsheet can show."""

import re

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def visible(text: str) -> str:
    """With every control character but the line end spelt out."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def escape(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text


def unescape(text: str) -> str:
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text


def counted(count: int, noun: str) -> str:
    """`1 key`, or `1,200 keys`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
