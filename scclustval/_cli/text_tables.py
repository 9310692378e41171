"""The text of a file, and the rows of a CSV or TSV file."""

import csv
import gzip
import io
import re
import zlib
from pathlib import Path
from typing import NamedTuple

import chardet

from .._core import unguarded, warn
from .._errors import InputValueError

_WIDE = [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]
_ENCODINGS = ["utf-8", "utf-8-sig", *_WIDE, "cp1252"]
_SEPARATORS = ("", "\t", ",", ";", "|")

_MISSING = ("NA", "<NA>", "NaN", "nan")  # unless in quotes
_NEVER_A_NAME = re.compile(  # in any case, and in quotes too
    r"N/A|#(N/A|NV|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!|FIELD!|GETTING_DATA)|Err:\d{3}",
    re.IGNORECASE,
)
_QUOTED = "\ue000"  # marks a missing value's name in quotes, which Python's reader would not tell apart
_MISREAD_MARK = "ï»¿"  # the mark of UTF-8, read as Windows-1252
_PLAIN = str.maketrans("０１２３４５６７８９\xa0", "0123456789 ", "\ufeff\0")


class Row(NamedTuple):
    """A line's number and its trimmed cells. A missing value is the empty string."""

    line: int
    cells: list[str]


def read_text(path: Path, encoding: str | None = None) -> str:
    """Read a file that may be packed with gzip."""
    data = path.read_bytes()
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        found = encoding or chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=2**30)["encoding"]
        if found is None:
            raise InputValueError(f"{path} is a workbook or another binary file. Save it as CSV or TSV.")
        text = data.decode(found, "strict" if encoding else "backslashreplace")
    except (UnicodeError, LookupError, gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputValueError(f"{path} is damaged, or needs another --encoding: {error}") from error
    if text.startswith(_MISREAD_MARK) and not text.removeprefix(_MISREAD_MARK).isascii():
        raise InputValueError(
            f"{path} has garbled names, because a spreadsheet opened it in the wrong character set and saved "
            "it again. Open the original as UTF-8."
        )
    if found == "Windows-1252" and not encoding and not text.isascii():
        warn(f"{path} is not UTF-8, and is read as Windows-1252. If names look wrong, pass --encoding.")
    return io.StringIO(text.translate(_PLAIN), newline=None).read()


def read_rows(path: Path, encoding: str | None) -> list[Row]:
    """Read the rows that are not empty."""
    text = read_text(path, encoding)
    separator = _separator(text[:50_000])
    for name in _MISSING:
        text = text.replace(f'"{name}"', f'"{_QUOTED}{name}"')
    lines = io.StringIO(re.sub('" +\n', '"\n', text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                rows.append(Row(line, [_value(cell) for cell in trimmed]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputValueError(
            f"{path}: line {line} cannot be read ({error}). Is a quote left open?"
        ) from error
    if not any(len(row.cells) > 1 for row in rows[len(rows) // 2 :]):
        raise InputValueError(
            f"{path} needs a column of barcodes and one of labels, but no separator was found in it."
        )
    return rows


def _separator(text: str) -> str:
    """Names hold spaces, so those separate only if nothing else does."""
    from clevercsv.detect_pattern import pattern_score  # a slow import, which most commands never need
    from clevercsv.dialect import SimpleDialect

    return max(_SEPARATORS, key=lambda mark: pattern_score(text, SimpleDialect(mark, '"', ""))) or " "


def _value(cell: str) -> str:
    return "" if cell in _MISSING or _NEVER_A_NAME.fullmatch(cell) else unguarded(cell.replace(_QUOTED, ""))
