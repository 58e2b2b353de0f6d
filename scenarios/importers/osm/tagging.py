"""The values of OpenStreetMap's tags, as mappers write them."""

import re
from collections.abc import Mapping

Tags = Mapping[str, str]

_HOURS_IN = {
    "m": 1 / 60,
    "h": 1.0,
    "st": 1.0,
    "d": 24.0,
    "w": 168.0,
    "mo": 720.0,
}  # by a unit's first letters
_AMOUNT_OF_TIME = r"(\d+(?:[.,]\d+)?)\s*(mo|st|[mhdw])[a-z]*\.?\s*"


def first(tags: Tags, *keys: str) -> str:
    for key in keys:
        if key in tags:
            return tags[key].strip().lower()
    return ""


def number(text: str) -> float | None:
    """The count that a value starts with: of `~120`, `40-50` or `2;3`, the first. `1.200` is 1,200."""
    if not text:
        return None
    text = re.sub(r"(?<=\d)[,.'\s](?=\d{3}\b)", "", text)
    found = re.match(r"(?:~|ca?\.?|approx\.?|about|[<>]=?)?\s*(\d{1,6}(?:[.,]\d+)?)(?!\d)", text.strip())
    return float(found[1].replace(",", ".")) if found else None


def hours_in(text: str) -> float | None:
    """A length of time such as `90 minutes`, `1h30`, `01:30` or `PT1H30M`. A bare number is minutes."""
    text = re.sub(r"^pt?(?=\d)", "", text)
    if clock := re.fullmatch(r"(\d+)[:h](\d\d)(?::(\d\d))?(?: ?h\w*)?", text):
        return int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
    if re.fullmatch(r"\d+(\.\d+)?", text):
        return float(text) / 60
    if re.fullmatch(f"(?:{_AMOUNT_OF_TIME})+", text):
        parts = re.findall(_AMOUNT_OF_TIME, text)
        return sum(float(amount.replace(",", ".")) * _HOURS_IN[unit] for amount, unit in parts)
    return None
