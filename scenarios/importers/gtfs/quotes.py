"""A quotation mark that is never closed would make one field of all the lines up to the next mark."""

import io
import re
from typing import TextIO

_BLOCK = 2**20  # characters
_FIELD = re.compile(r'(?:^|(?<=,))(?:(?P<quoted> *"(?:[^"]|"")*" *(?=,|$))|[^,]*)')


class MendedQuotes(io.TextIOBase):
    """A table's text without its stray marks. `mended` has the numbers of the lines that had one.

    The reference allows no line break in a field, but feeds have them. So a mark is taken for stray only if
    its line and the next are both whole rows.
    """

    def __init__(self, text: TextIO) -> None:
        self._text, self._lines_read, self._commas = text, 0, 0
        self.mended: list[int] = []

    def read(self, size: int | None = -1) -> str:
        lines = self._text.readlines(_BLOCK)
        while lines and lines[-1].count('"') % 2 and (following := self._text.readline()):
            lines.append(following)
        if lines and not self._lines_read:
            self._commas = lines[0].count(",")
        block = "".join(lines)
        if '"' in block:
            unpaired = (at for at, line in enumerate(lines) if line.count('"') % 2)
            for at in unpaired:
                if all(line.count(",") >= self._commas for line in lines[at : at + 2] if line.strip()):
                    lines[at] = _FIELD.sub(_without_stray_marks, lines[at].rstrip("\n")) + "\n"
                    self.mended.append(self._lines_read + at + 1)
                else:
                    next(unpaired, None)  # the line where the field ends
            block = "".join(lines)
        self._lines_read += len(lines)
        return block


def _without_stray_marks(field: re.Match[str]) -> str:
    return field["quoted"] or field[0].replace('"', "")
