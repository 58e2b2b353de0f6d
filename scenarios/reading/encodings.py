"""From a file's bytes to text, in whichever encoding an editor or a spreadsheet saved it."""

import codecs
import re
from pathlib import Path

from parkpermit.errors import InputError
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.log import quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE = 2**20
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
_WESTERN_SIGNS = set("\xa0€£¥°§·\u2013—\u2018\u2019“”…«»²³½\xd7ºª®©™")
_REMEDY = "save it as UTF-8 (in Excel: 'CSV UTF-8')"


def _check_file(path: Path, most_bytes: int) -> None:
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}; check the path")
    sizes.refuse_above(path.stat().st_size, most_bytes, "bytes", path.name)


def first_bytes(path: Path) -> bytes:
    """The four that tell a workbook, or another packed format, from text."""
    try:
        _check_file(path, sizes.FILE_BYTES)
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check its permissions") from None


def read_text(path: Path, notices: list[str], most_bytes: int = sizes.FILE_BYTES, most_rows: int = 0) -> str:
    """The file's text, with `\\n` for every kind of line end. An inferred code page adds a notice."""
    try:
        _check_file(path, most_bytes)
        if most_rows:
            _check_length(path, most_rows)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check its permissions") from None
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        text = "\0" if b"\0" in data and not encoding else _decode_code_page(data, path.name, line, notices)
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file; {_REMEDY}")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _check_length(path: Path, most_rows: int) -> None:
    """Refuses a file of far too many lines without holding it. A spreadsheet may add a million blank ones."""
    with path.open("rb") as file:
        lines = sum(block.count(b"\n") for block in iter(lambda: file.read(_SAMPLE), b""))
    sizes.refuse_above(lines - 2**20, most_rows, "rows", path.name)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero byte beside each ASCII character.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_code_page(data: bytes, name: str, line: int, notices: list[str]) -> str:
    """Windows-1252 or GB18030, if the text reads as that script. Neither leaves a mark in the file."""
    if not _marked_encoding(data):
        for encoding, reads_well in (("Windows-1252", _reads_as_western), ("GB18030", _reads_as_chinese)):
            try:
                text = data.decode(encoding)
            except UnicodeDecodeError:
                continue
            first = _NOT_ASCII.search(text)
            start = max(first.start() - 20, 0) if first else 0
            sample = text[start : start + _SAMPLE]
            if reads_well(sample):
                word = next(word for word in re.split(r'[,;\t\n"]', sample) if not word.isascii())
                notices.append(
                    f"{name} is not UTF-8 and was read as {encoding}; if {quoted(word)} is garbled, {_REMEDY}"
                )
                return text
    raise InputError(f"{name} line {line}: the text encoding is unknown, mixed or damaged; {_REMEDY}")


def _reads_as_western(text: str) -> bool:
    """Accented letters come alone or inside Latin words; misread Chinese comes in long runs of signs."""
    good = total = 0
    for run in _NOT_ASCII.finditer(text):
        before, after = text[max(run.start() - 1, 0) : run.start()], text[run.end() : run.end() + 1]
        signs = run.group()
        in_word = before.islower() or after.islower() or (before.isupper() and signs.isupper())
        letters = all(sign.isalpha() and sign not in "µºª" for sign in signs)
        alone = len(signs) == 1 and (letters or signs in _WESTERN_SIGNS)
        ordinary = all(sign.isalpha() or sign in _WESTERN_SIGNS for sign in signs)
        spaced = ordinary and len(signs.replace("\xa0", "")) <= 1
        good += alone or spaced or (len(signs) <= 3 and in_word and ordinary and signs[1:] == _cased(signs))
        total += 1
    return good >= 0.9 * total


def _cased(signs: str) -> str:
    """The rest of a run as a word would have it: all capitals, or none."""
    return signs[1:] if signs.isupper() else signs[1:].lower()


def _reads_as_chinese(text: str) -> bool:
    """Most characters are everyday ones (GB2312's first level), or in GB18030's own four bytes."""
    signs = "".join(_NOT_ASCII.findall(text))[:5000]
    everyday = sum(
        b"" < s.encode("gb2312", "ignore") < b"\xd8" or len(s.encode("gb18030")) == 4 for s in signs
    )
    return everyday >= 0.6 * len(signs)
