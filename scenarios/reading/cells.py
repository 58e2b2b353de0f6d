"""What the text of one cell means: a name, a yes or no, or a number in some country's spelling."""

import re
import unicodedata
from typing import NamedTuple

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_TRUE = ("true", "yes", "1", "1.0", "t", "y", "wahr", "vrai", "verdadero", "ja", "oui", "是")
_FALSE = ("false", "no", "0", "0.0", "f", "n", "falsch", "faux", "falso", "nein", "non", "否")
INFINITE = ("inf", "+inf", "infinity", "∞")
FLAGS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    western = rf"[1-9][0-9]{{0,2}}(?:[{thousands} '][0-9]{{3}})+"
    indian = rf"[1-9][0-9]?(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    whole = f"[0-9]+|{western}|{indian}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_WITH_POINT, _WITH_COMMA = _spelling(".", ","), _spelling(",", ".")
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_MONEY = re.compile(r"^[$€£¥]\s*|\s*[$€£¥元]$")
NAN = float("nan")


class NumberCell(str):
    """A workbook's numeric cell. Its point is a decimal point, whatever the text around it suggests."""

    @classmethod
    def of(cls, value: float) -> str:
        # The trailing space keeps it apart from a text cell of the same digits, where cells are pooled.
        return str(int(value)) if value.is_integer() else cls(f"{value!r} ")


class Readings(NamedTuple):
    """A number's value if the decimal mark is a point, and if it is a comma; NaN where it cannot be."""

    point: float
    comma: float


def number_readings(text: str, money: bool = False) -> Readings:
    if type(text) is NumberCell:
        return Readings(float(text), float(text))
    plain = _PLAIN.fullmatch(text)
    if plain and len(plain[1] or "") != len(".000"):  # the usual case: the point cannot set off thousands
        return Readings(value := float(text), NAN if plain[1] else value)
    if not plain:
        text = unicodedata.normalize("NFKC", clean_name(text)) if not re.search("[²³¹]", text) else ""
        text = text.replace("\u2212", "-").replace("\u2019", "'").removeprefix("'")
        text = _MONEY.sub("", text) if money else text
    return Readings(
        float(re.sub("[, ']", "", text)) if _WITH_POINT.fullmatch(text) else NAN,
        float(re.sub("[. ']", "", text).replace(",", ".")) if _WITH_COMMA.fullmatch(text) else NAN,
    )


def clean_name(text: str) -> str:
    """Names that look alike are alike: no padding, no invisible marks, one spelling of each accent."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE).replace("\xa0", " "))
    return text.strip()
